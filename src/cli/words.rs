//! A command line that has been parsed already, as words to repeat elsewhere.

pub fn of_process() -> Vec<String> {
    std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect()
}

/// Without these flags and their values.
pub fn without(words: Vec<String>, flags: &[&str]) -> Vec<String> {
    let (mut kept, mut words) = (Vec::new(), words.into_iter());
    while let Some(word) = words.next() {
        let holds_value = |flag: &&str| {
            word.strip_prefix(flag)
                .is_some_and(|rest| rest.starts_with('=') || !flag.starts_with("--"))
        };
        if word == "--" {
            kept.extend([word].into_iter().chain(&mut words));
        } else if flags.contains(&word.as_str()) {
            words.next();
        } else if !flags.iter().any(holds_value) {
            kept.push(word);
        }
    }
    kept
}

pub fn without_quiet(words: Vec<String>) -> Vec<String> {
    let mut are_flags = true;
    let keep = |word: String| {
        are_flags &= word != "--";
        match word.strip_prefix("-q").filter(|_| are_flags) {
            Some("") => None,
            Some(more) => Some(format!("-{more}")),
            None => (!are_flags || word != "--quiet").then_some(word),
        }
    };
    words.into_iter().filter_map(keep).collect()
}
