//! Leaves out the code behind switches that are off. A driver would inline it before it drops it.

use std::collections::BTreeSet;

/// Empties each `if`, `while` and `for` whose condition starts with a constant that is false.
/// A body ends at the next brace that is indented as its head is.
pub(super) fn pruned(source: &str) -> String {
    let mut off = BTreeSet::from(["false"]);
    for (name, value) in source.lines().filter_map(constant) {
        if is_off(value, &off) {
            off.insert(name);
        }
    }
    let (mut text, mut end) = (String::new(), None::<String>);
    for line in source.split_inclusive('\n') {
        if end.as_ref().is_some_and(|end| !line.starts_with(end)) {
            continue;
        }
        text += line;
        let statement = line.trim_start();
        end = condition(statement.trim_end())
            .filter(|condition| is_off(condition, &off))
            .map(|_| format!("{}}}", &line[..line.len() - statement.len()]));
    }
    text
}

fn constant(line: &str) -> Option<(&str, &str)> {
    line.strip_prefix("const ")?.strip_suffix(';')?.split_once(" = ")
}

fn condition(statement: &str) -> Option<&str> {
    let head = statement.strip_suffix(" {")?;
    match head.strip_prefix("for (") {
        Some(clauses) => clauses.split("; ").nth(1),
        None => ["if ", "} else if ", "while "].iter().find_map(|word| head.strip_prefix(word)),
    }
}

/// WGSL needs brackets to mix `&&` with `||`, and no name in `off` has one.
fn is_off(condition: &str, off: &BTreeSet<&str>) -> bool {
    let first = condition.split_once(" && ").map_or(condition, |(first, _)| first);
    first.split(" || ").all(|name| off.contains(name))
}

#[cfg(test)]
mod tests {
    use super::pruned;

    #[test]
    fn only_what_can_never_run_is_left_out() {
        let source = "
const NO = false;
const YES = true;
const NEITHER = NO || NO;
const EITHER = NO || YES;
fn main() {
    if NO && x {
        if y { // dead
            a(); // dead
        } // dead
    } else if NEITHER {
        b(); // dead
    } else if EITHER {
        while NO || NEITHER {
            c(); // dead
        }
    } else {
        for (var i = 0; NO && i < 2; i++) {
            d(); // dead
        }
    }
    if NO || x {
        e();
    }
    if (NO && x) || y {
        f();
    }
    if !NO {
        g();
    }
    if NO_MORE {
        h();
    }
}
";
        let alive = source.split_inclusive('\n').filter(|line| !line.contains("dead"));
        let alive = String::from_iter(alive);
        assert_eq!(pruned(source), alive);
        assert_eq!(pruned(&source.replace('\n', "\r\n")), alive.replace('\n', "\r\n"));
    }
}
