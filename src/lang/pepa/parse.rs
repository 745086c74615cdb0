//! From text to the syntax tree, with errors in the modeller's terms.

use std::sync::Arc;

use pest::Parser;
use pest::error::{Error, ErrorVariant, InputLocation};

use super::refusal;
use super::tree::{Actions, Activity, Definition, File, Form, Term};
use crate::diagnostics::{Code, Diagnostic, Source, Span};
use crate::lang::parse::{either, token_at};
use crate::lang::tree::Name;
use crate::lang::{Result, limits};
use crate::model::expr::Binary;

#[derive(pest_derive::Parser)]
#[grammar = "lang/pepa/pepa.pest"]
struct Grammar;

type Pair<'i> = pest::iterators::Pair<'i, Rule>;

/// From loosest to tightest. A cooperation has no sign.
const LEVELS: [&[&str]; 4] = [&["+", "-"], &[], &["*", "/"], &["."]];

pub fn file(source: &Arc<Source>) -> Result<File> {
    limits::check_tokens(source)?;
    let pairs =
        Grammar::parse(Rule::file, &source.text).map_err(|error| diagnose(&error, source))?;
    let mut builder = Builder { source, depth: 0 };
    let (mut definitions, mut system, mut commands) = (Vec::new(), None, None);
    for pair in pairs {
        match pair.as_rule() {
            Rule::definition => {
                let name = builder.names(&pair).swap_remove(0);
                definitions.push(Definition { name, body: builder.terms(&pair)?.swap_remove(0) });
            }
            Rule::expr => system = Some(builder.expr(&pair)?),
            Rule::commands => {
                commands = parts(&pair, Rule::command).next().map(|first| builder.span(&first))
            }
            _ => {}
        }
    }
    Ok(File { definitions, system: system.expect("the grammar requires it"), commands })
}

fn parts<'i>(pair: &Pair<'i>, rule: Rule) -> impl Iterator<Item = Pair<'i>> + use<'i> {
    pair.clone().into_inner().filter(move |part| part.as_rule() == rule)
}

struct Builder<'s> {
    source: &'s Arc<Source>,
    depth: usize,
}

impl Builder<'_> {
    /// From the first token of one pair to the last token of another.
    fn between(&self, first: &Pair, last: &Pair) -> Span {
        let mut last = last.clone();
        while let Some(inner) = last.clone().into_inner().next_back() {
            last = inner;
        }
        Span::new(self.source, first.as_span().start()..last.as_span().end())
    }

    fn span(&self, pair: &Pair) -> Span {
        self.between(pair, pair)
    }

    fn name(&self, pair: &Pair) -> Name {
        let text = pair.as_str();
        let bare = if text.starts_with(['\'', '"']) { &text[1..text.len() - 1] } else { text };
        Name { text: bare.into(), span: self.span(pair) }
    }

    fn names(&self, pair: &Pair) -> Vec<Name> {
        parts(pair, Rule::name).map(|name| self.name(&name)).collect()
    }

    fn terms(&mut self, pair: &Pair) -> Result<Vec<Term>> {
        parts(pair, Rule::expr).map(|expr| self.expr(&expr)).collect()
    }

    fn deeper(&mut self, levels: usize, pair: &Pair) -> Result<()> {
        self.depth += levels;
        if self.depth > limits::DEPTH { Err(limits::too_deep(&self.span(pair))) } else { Ok(()) }
    }

    fn expr(&mut self, pair: &Pair) -> Result<Term> {
        let outer = self.depth;
        self.deeper(2, pair)?;
        let term = self.chain(&pair.clone().into_inner().collect::<Vec<_>>(), 0);
        self.depth = outer;
        term
    }

    /// `items` has operands with an operator between each two.
    fn chain(&mut self, items: &[Pair], level: usize) -> Result<Term> {
        if let [operand] = items {
            return self.operand(operand);
        }
        let splits = |item: &Pair| match item.as_rule() {
            Rule::sign => LEVELS[level].contains(&item.as_str()),
            rule => rule == Rule::cooperation && LEVELS[level].is_empty(),
        };
        let span = self.between(&items[0], &items[items.len() - 1]);
        if LEVELS[level] == ["."] {
            let (last, before) = items.split_last().expect("there are several");
            let activities = before.iter().step_by(2).map(|item| self.activity(item));
            let activities = activities.collect::<Result<_>>()?;
            return Ok(Term {
                form: Form::Prefix(activities, Box::new(self.operand(last)?)),
                span,
            });
        }
        let terms = items.split(splits).map(|part| self.chain(part, level + 1));
        let mut terms = terms.collect::<Result<Vec<_>>>()?;
        let (first, operators) = (terms.remove(0), items.iter().filter(|item| splits(item)));
        let form = match LEVELS[level] {
            _ if terms.is_empty() => return Ok(first),
            [] => {
                let actions = |set: &Pair| match parts(set, Rule::wildcard).next() {
                    Some(_) => Actions::Common,
                    None => Actions::Listed(self.names(set)),
                };
                Form::Cooperation(Box::new(first), operators.map(actions).zip(terms).collect())
            }
            _ => {
                let operator = |sign: &Pair| match sign.as_str() {
                    "+" => Binary::Add,
                    "-" => Binary::Sub,
                    "*" => Binary::Mul,
                    _ => Binary::Div,
                };
                Form::Arithmetic(Box::new(first), operators.map(operator).zip(terms).collect())
            }
        };
        Ok(Term { form, span })
    }

    fn activity(&mut self, operand: &Pair) -> Result<Activity> {
        let span = self.span(operand);
        let inner: Vec<_> = operand.clone().into_inner().collect();
        let pair = match &inner[..] {
            [pair] if pair.as_rule() == Rule::activity => pair,
            [pair] if pair.as_rule() == Rule::name => {
                let help = format!("give it a rate, as in `({}, 1000)`", pair.as_str());
                return Err(refusal("an immediate action", &span, help));
            }
            _ => return Err(syntax("expected an activity before `.`", &span, PREFIX)),
        };
        if let Some(priority) = parts(pair, Rule::priority).next() {
            return Err(refusal(
                "a priority",
                &self.span(&priority),
                "leave it out, so that the activities race",
            ));
        }
        let mut terms = self.terms(pair)?;
        let (rate, weight) = (terms.remove(0), terms.pop());
        Ok(Activity { action: self.names(pair).swap_remove(0), rate, weight, span })
    }

    fn operand(&mut self, pair: &Pair) -> Result<Term> {
        let (signs, rest): (Vec<_>, Vec<_>) =
            pair.clone().into_inner().partition(|part| part.as_rule() == Rule::minus);
        let (primary, outer) = (&rest[0], self.depth);
        self.deeper(signs.len() + rest.len() - 1, pair)?;
        let span = self.span(primary);
        let form = match primary.as_rule() {
            Rule::number => Form::Number(primary.as_str().parse().expect("the grammar checks it")),
            Rule::name => Form::Name(self.name(primary).text),
            Rule::labelled => Form::Group(self.names(primary).swap_remove(0), self.terms(primary)?),
            Rule::group => self.terms(primary)?.swap_remove(0).form,
            Rule::activity => {
                return Err(syntax("this activity leads to no process", &span, PREFIX));
            }
            _ => return Err(refusal("a conditional rate", &span, super::FUNCTIONAL)),
        };
        let mut term = Term { form, span };
        for suffix in &rest[1..] {
            let (inner, actions) = (Box::new(term), self.names(suffix));
            let form = match suffix.as_rule() {
                Rule::array => {
                    Form::Array(inner, Box::new(self.terms(suffix)?.swap_remove(0)), actions)
                }
                Rule::hiding => Form::Hiding(inner, actions),
                _ => {
                    return Err(refusal(
                        "renaming",
                        &self.span(suffix),
                        "write the process with the new names",
                    ));
                }
            };
            term = Term { form, span: self.between(primary, suffix) };
        }
        self.depth = outer;
        let negate = |term, _| Term { form: Form::Negation(Box::new(term)), span: self.span(pair) };
        Ok(signs.iter().fold(term, negate))
    }
}

const PREFIX: &str = "a prefix reads `(action, rate).Next`";

fn syntax(message: &str, span: &Span, help: &str) -> Diagnostic {
    Diagnostic::new(Code::Syntax, message).at(span).with_help(help)
}

fn phrase(rule: Rule) -> Option<&'static str> {
    Some(match rule {
        Rule::file | Rule::definition => "a definition",
        Rule::expr | Rule::operand => "a process or a rate",
        Rule::sign | Rule::cooperation => "an operator",
        Rule::name => "a name",
        Rule::equals => "`=`",
        Rule::semicolon => "`;`",
        Rule::comma => "`,`",
        Rule::rparen => "`)`",
        Rule::rbracket => "`]`",
        Rule::rbrace => "`}`",
        Rule::rangle => "`>`",
        _ => return None,
    })
}

fn diagnose(error: &Error<Rule>, source: &Arc<Source>) -> Diagnostic {
    let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
    let (before, rest) = source.text.split_at(at);
    let found = token_at(rest);
    let here = Span::new(source, at..at + found.len());
    let ErrorVariant::ParsingError { positives: expected, .. } = &error.variant else {
        return limits::too_deep(&here);
    };
    let wants = |rule| expected.contains(&rule);
    let end = before.trim_end().len();
    let after_previous = Span::new(source, end..end);
    let on_new_line = before[end..].contains('\n') || found.is_empty();
    if rest.starts_with("/*") {
        return syntax("this comment is never closed", &here, "end it with `*/`");
    } else if found.is_empty()
        && (wants(Rule::definition)
            || !wants(Rule::semicolon) && wants(Rule::name) && wants(Rule::operand))
    {
        let help = "end the file with the components that run, as in `Client[10] <request> Server`";
        return syntax("there is no system equation", &after_previous, help);
    } else if wants(Rule::semicolon) && on_new_line && found != "(" && !wants(Rule::EOI) {
        return syntax("expected `;` at the end of the definition", &after_previous, "add `;`");
    }
    let help = match found {
        _ if wants(Rule::EOI) && !wants(Rule::equals) => {
            "the system equation comes last, and there is only one"
        }
        "(" if wants(Rule::sign) => {
            "put `+` between the alternatives of a choice, and `.` after an activity"
        }
        "|" => "write `||` or `<>` for components that do not cooperate",
        _ if wants(Rule::rangle) => "a cooperation reads `P <a, b> Q`",
        _ => "check this place, and that the brackets before it are closed",
    };
    let expected =
        either(expected.iter().filter_map(|&rule| phrase(rule)).map(String::from).collect());
    match found {
        "" => syntax(
            &format!("expected {expected}, found the end of the text"),
            &after_previous,
            help,
        ),
        _ => syntax(&format!("expected {expected}, found `{found}`"), &here, help),
    }
}
