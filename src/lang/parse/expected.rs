//! Syntax errors in the modeller's terms, never the grammar's.

use std::sync::Arc;

use pest::error::{Error, ErrorVariant, InputLocation};

use super::Rule;
use crate::diagnostics::{Code, Diagnostic, Source, Span, nearest};
use crate::lang::limits;
use crate::lang::lower::FUNCTIONS;

const STATEMENTS: [&str; 15] = [
    "param", "let", "species", "rule", "agent", "space", "data", "init", "observe", "until", "at",
    "when", "reward", "for", "if",
];
const RESERVED: [&str; 9] = ["if", "then", "else", "for", "in", "and", "or", "not", "nil"];

/// The text of a token that carries no information beyond its presence.
pub fn spelling(rule: Rule) -> Option<&'static str> {
    Some(match rule {
        Rule::lparen => "(",
        Rule::rparen => ")",
        Rule::lbracket => "[",
        Rule::rbracket => "]",
        Rule::lbrace => "{",
        Rule::rbrace => "}",
        Rule::comma => ",",
        Rule::semicolon => ";",
        Rule::colon => ":",
        Rule::dot => ".",
        Rule::equals => "=",
        Rule::defines => ":=",
        Rule::plus => "+",
        Rule::star => "*",
        Rule::arrow => "->",
        Rule::at_sign => "@",
        Rule::hash => "#",
        Rule::tilde => "~",
        Rule::bar => "|",
        Rule::bars => "||",
        Rule::java_math => "Math.",
        Rule::params_heading => "#params",
        Rule::states_heading => "#states",
        Rule::agents_heading => "#agents",
        Rule::kw_agent => "agent",
        Rule::kw_always => "always",
        Rule::kw_at => "at",
        Rule::asks => "=?",
        Rule::kw_c => "C",
        Rule::kw_f => "F",
        Rule::kw_g => "G",
        Rule::kw_i => "I",
        Rule::kw_p => "P",
        Rule::kw_r => "R",
        Rule::kw_s => "S",
        Rule::kw_u => "U",
        Rule::kw_x => "X",
        Rule::kw_on => "on",
        Rule::kw_csv => "csv",
        Rule::kw_data => "data",
        Rule::kw_else => "else",
        Rule::kw_after => "after",
        Rule::kw_every => "every",
        Rule::kw_for => "for",
        Rule::kw_if => "if",
        Rule::kw_in => "in",
        Rule::kw_init => "init",
        Rule::kw_ir => "IR",
        Rule::kw_let => "let",
        Rule::kw_linear => "linear",
        Rule::kw_matrix => "matrix",
        Rule::kw_max => "max",
        Rule::kw_nil => "nil",
        Rule::kw_observe => "observe",
        Rule::kw_param => "param",
        Rule::kw_pr => "Pr",
        Rule::kw_range => "range",
        Rule::kw_reward => "reward",
        Rule::kw_rule => "rule",
        Rule::kw_space => "space",
        Rule::kw_species => "species",
        Rule::kw_steps => "steps",
        Rule::kw_then => "then",
        Rule::kw_until => "until",
        Rule::kw_when => "when",
        Rule::kw_wt => "Wt",
        _ => return None,
    })
}

fn phrase(rule: Rule) -> Option<String> {
    let words = match rule {
        // Possible in many places, and rarely what was meant.
        Rule::tilde | Rule::kw_steps | Rule::kw_linear | Rule::star | Rule::EOI => return None,
        Rule::statement => "a statement",
        Rule::name | Rule::p_name | Rule::firings => "a name",
        Rule::expr | Rule::operand | Rule::p_expr | Rule::p_operand => "an expression",
        Rule::operator | Rule::p_operator => "an operator",
        Rule::string => "a file name in double quotes",
        Rule::integer => "a whole number",
        Rule::binder => "a variable",
        Rule::side | Rule::delayed_side => "a species or `0`",
        Rule::delay => "`after`",
        Rule::term | Rule::delayed_term => "a species",
        Rule::summand | Rule::p_prefix => "an action such as `(name, rate).Next`",
        Rule::p_reach => "`local`, `all`, `range(d)` or a list of locations",
        Rule::observation => "a name",
        Rule::reward_item => "`in`, `on` or `always`",
        Rule::q_expr | Rule::q_operand | Rule::held => "a condition",
        Rule::entry | Rule::query => "a property",
        Rule::verdict => "`=?` or a threshold",
        Rule::window => "a time bound",
        Rule::moment => "a time",
        _ => return spelling(rule).map(|text| format!("`{text}`")),
    };
    Some(words.to_owned())
}

pub fn diagnose(error: &Error<Rule>, source: &Arc<Source>) -> Diagnostic {
    let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
    let text = &source.text;
    let found = token_at(&text[at..]);
    let here = Span::new(source, at..at + found.len());
    let ErrorVariant::ParsingError { positives: expected, .. } = &error.variant else {
        // pest's only other error is that the stack ran low.
        return limits::too_deep(&here);
    };
    let syntax = |message: &str| Diagnostic::new(Code::Syntax, message);

    // After a value, the `/` of an open comment has been taken for a division.
    let opening = if text[..at].ends_with('/') && found == "*" { at - 1 } else { at };
    if text[opening..].starts_with("/*") {
        let span = Span::new(source, opening..opening + 2);
        return syntax("this comment is never closed").at(&span).with_help("end it with `*/`");
    }
    let previous = end_of_last_token(&text[..at]);
    let after_previous = Span::new(source, previous..previous);
    let line_ended = found.is_empty() || text[previous..at].contains('\n');
    let continues = expected.contains(&Rule::plus) && ["(", "!", "?"].contains(&found);
    if expected.contains(&Rule::semicolon)
        && !expected.contains(&Rule::statement)
        && !expected.contains(&Rule::entry)
        && !expected.contains(&Rule::bars)
        && (line_ended && !continues || STATEMENTS.contains(&found))
    {
        let missing = syntax("expected `;` at the end of the statement");
        return missing.at(&after_previous).with_help("add `;`");
    }

    let (shown, span) = match found {
        "" => ("the end of the text".to_owned(), after_previous),
        _ => (format!("`{found}`"), here),
    };
    syntax(&format!("expected {}, found {shown}", alternatives(expected)))
        .at(&span)
        .with_help(advice(expected, found, &text[..previous], &text[at..]))
}

fn alternatives(expected: &[Rule]) -> String {
    let mut phrases: Vec<_> = expected.iter().filter_map(|&rule| phrase(rule)).collect();
    if phrases.iter().any(|phrase| phrase == "an operator") {
        // Any name could go on as a call, which is no news.
        phrases.retain(|phrase| phrase != "`(`");
    }
    if expected.contains(&Rule::arrow) || expected.contains(&Rule::at_sign) {
        // The end of a side could be a coefficient, but hardly ever is.
        phrases.retain(|phrase| phrase != "a name");
    }
    either(phrases)
}

/// As in "a, b or c".
pub fn either(mut phrases: Vec<String>) -> String {
    phrases.sort();
    phrases.dedup();
    match phrases.split_last() {
        None => "something else".to_owned(),
        Some((only, [])) => only.clone(),
        Some((last, others)) => format!("{} or {last}", others.join(", ")),
    }
}

fn advice(expected: &[Rule], found: &str, before: &str, rest: &str) -> String {
    let wants = |rule| expected.contains(&rule);
    let starts = |texts: &[&str]| texts.iter().any(|text| rest.starts_with(text));
    let is_digit = |c: char| c.is_ascii_digit();
    let splits_number = (wants(Rule::operator) || wants(Rule::p_operator))
        && before.ends_with(is_digit)
        && rest.strip_prefix(',').is_some_and(|after| after.starts_with(is_digit));
    let text = if wants(Rule::statement) && starts(&["#params"]) {
        "this is the format of a `.paloma` file: give it that extension"
    } else if wants(Rule::statement) && starts(&["#", "%", "--"]) {
        "a comment starts with `//`"
    } else if wants(Rule::statement) {
        return match nearest(found, STATEMENTS).filter(|_| found.len() > 1) {
            Some(keyword) => format!("did you mean `{keyword}`?"),
            None => format!("a statement starts with one of: {}", STATEMENTS.join(", ")),
        };
    } else if wants(Rule::params_heading) || wants(Rule::states_heading) {
        "a `.paloma` file has the headings `#params`, `#states` and `#agents`, in this order"
    } else if RESERVED.contains(&found) && (wants(Rule::name) || wants(Rule::side)) {
        "this word is reserved: choose another name"
    } else if starts(&["“", "”", "‘", "’", "'"]) {
        "write text between straight double quotes"
    } else if found == "\"" && !wants(Rule::operator) {
        "close the text with `\"` on the same line"
    } else if starts(&["−", "–", "—", "×", "·", "→", "≤", "≥"]) {
        "write operators in ASCII: `-`, `*`, `->`, `<=`, `>=`"
    } else if wants(Rule::operator) && starts(&["&", "|"])
        || [Rule::operand, Rule::q_operand, Rule::q_expr, Rule::held].into_iter().any(wants)
            && found == "!"
    {
        "the logical operators are `and`, `or` and `not`"
    } else if wants(Rule::operator) && found == "=" {
        "compare with `==`"
    } else if found == "*" && before.ends_with('*') {
        "the power is written `^`"
    } else if splits_number || before.ends_with(',') && found.starts_with(is_digit) {
        "write decimals with a point, as in `0.5`"
    } else if wants(Rule::kw_c) || wants(Rule::kw_i) {
        "a reward is asked for as `C<=T`, `I=T`, `F<=T condition` or `S`"
    } else if [Rule::entry, Rule::query, Rule::verdict, Rule::window, Rule::kw_u]
        .into_iter()
        .any(wants)
    {
        "a property reads `P=? [ F<=5 #B >= 1 ]`, `S>0.9 [ #Q < 4 ]` or `R{cost}=? [ C<=100 ]`"
    } else if wants(Rule::reward_item) {
        "a reward reads `reward cost { in Busy: 0.1; on fail: 1; }`"
    } else if wants(Rule::kw_else) && !wants(Rule::semicolon) {
        "a conditional value has both branches: `if c then a else b`"
    } else if wants(Rule::kw_ir) || wants(Rule::kw_pr) || wants(Rule::kw_wt) {
        "`!` and `!!` take `@IR{...}`, `?` takes `@Pr{...}` and `??` takes `@Wt{...}`"
    } else if wants(Rule::arrow) || wants(Rule::side) || wants(Rule::lbracket) && wants(Rule::colon)
    {
        "a rule reads `rule name: A + B -> 2 C @ rate;`"
    } else if wants(Rule::at_sign) {
        "a rule ends in `@ rate`, and a message in `@IR{...}`, `@Pr{...}` or `@Wt{...}`"
    } else if wants(Rule::plus) && [".", "(", "!", "?"].contains(&found) {
        "put `+` between an agent's actions"
    } else if wants(Rule::dot) || wants(Rule::summand) || wants(Rule::p_prefix) {
        "an agent is a sum of actions, each leading to a state: `(a, 1).Next + (b, 2).Other`"
    } else if wants(Rule::operator) && found.starts_with(|c: char| c.is_alphanumeric() || c == '#')
    {
        after_a_value(found, before, rest)
    } else {
        "check this place, and that the brackets before it are closed"
    };
    text.to_owned()
}

/// The advice for a word, a number or a `#` that follows a value with nothing between them.
fn after_a_value(found: &str, before: &str, rest: &str) -> &'static str {
    let is_letter = |c: char| c.is_alphanumeric() || c == '_';
    let (is_digit, after) = (|c: char| c.is_ascii_digit(), &rest[found.len()..]);
    let is_assigned = |next: &str| next.starts_with('=') && !next.starts_with("==");
    // A parameter or a loop's variable, somewhere in the text.
    let is_declared = |text: &str| {
        text.match_indices(found).any(|(at, _)| {
            let next = &text[at + found.len()..];
            !text[..at].ends_with(is_letter)
                && (is_assigned(next.trim_start()) || next.starts_with(" in "))
        })
    };
    let is_factor = match found {
        "#" => after.starts_with(is_letter),
        _ if after.starts_with('(') => FUNCTIONS.iter().any(|function| function.0 == found),
        // A text without `;` is a request, whose parameters are declared elsewhere.
        _ if !before.contains(';') && !rest.contains(';') && found.chars().count() == 1 => {
            !found.starts_with(is_digit)
        }
        _ => is_declared(before) || is_declared(after),
    };
    match found.to_lowercase().as_str() {
        "and" | "or" | "not" | "xor" => "the logical operators are `and`, `or` and `not`",
        "mod" => "the remainder is written `%`",
        "if" | "unless" | "where" => "a condition comes first: `if c then a else b`",
        "to" => "a range is written `a..b`",
        "#" if !is_factor => "a comment starts with `//`",
        "e" if before.ends_with(is_digit) && !is_factor => "write an exponent as in `1.5e-3`",
        _ if is_assigned(after.trim_start()) => "put `,` between the items of a statement",
        _ if found.starts_with(is_digit) && before.ends_with(is_digit) => {
            "write a number without blanks, as in `1000` or `1_000`"
        }
        _ if is_factor => "write `*` to multiply",
        _ => {
            "a value ends before this: remove a unit or a word that the language lacks, or add an operator"
        }
    }
}

/// The word or sign, or else the character, that `text` starts with.
pub fn token_at(text: &str) -> &str {
    let word = text.chars().take_while(|&c| c.is_alphanumeric() || c == '_').take(40);
    match word.map(char::len_utf8).sum() {
        0 if ["->", "=>", ":=", "=="].iter().any(|sign| text.starts_with(sign)) => &text[..2],
        0 => &text[..text.chars().next().map_or(0, char::len_utf8)],
        length => &text[..length],
    }
}

/// Where `text` ends, but for blanks and comments.
fn end_of_last_token(text: &str) -> usize {
    let (mut at, mut end) = (0, 0);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let through = |skip: usize, close: &str| {
            rest[skip..].find(close).map_or(rest.len(), |found| skip + found + close.len())
        };
        if rest.starts_with("//") {
            at += through(2, "\n");
        } else if rest.starts_with("/*") {
            at += through(2, "*/");
        } else {
            at += if first == '"' { through(1, "\"") } else { first.len_utf8() };
            end = if first.is_whitespace() { end } else { at };
        }
    }
    end
}
