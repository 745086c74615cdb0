//! Tests of the languages through their interface, and the helpers that they share.

mod errors;
mod files;
mod lowering;
mod named;
mod observing;
mod paloma;
mod pepa;
mod robustness;
mod sbml;

use std::path::PathBuf;

use super::*;
use crate::model::expr::{Binary, Leaves, Unary, Value};
use crate::model::{Effect, Expr, Observable, PopulationId};

fn try_load(text: &str, syntax: Syntax, settings: &[(&str, f64)]) -> Result<Loaded, Error> {
    let settings: Vec<_> = settings.iter().map(|&(name, value)| (name.to_owned(), value)).collect();
    load(
        &source("test", text)?,
        syntax,
        crate::lang::Folder { path: Path::new("no-such-folder"), given: &[] },
        &settings,
    )
}

fn plm(text: &str) -> PopulationModel {
    try_load(text, Syntax::Plm, &[]).unwrap().model
}

fn examples() -> impl Iterator<Item = PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("models");
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.into_iter().filter(|path| path.extension().is_some_and(|extension| extension == "plm"))
}

/// The code, line, column and message.
fn brief(diagnostic: &Diagnostic) -> String {
    let place = diagnostic.location().map_or("-".into(), |at| format!("{}:{}", at.line, at.column));
    format!("{} {place} {}", diagnostic.code(), diagnostic.message())
}

/// The errors, or else the warnings, one a line.
fn report(outcome: Result<Loaded, Error>) -> String {
    let diagnostics = outcome.map_or_else(|error| error.diagnostics().to_vec(), |l| l.warnings);
    assert!(diagnostics.iter().all(|diagnostic| diagnostic.help().is_some()));
    diagnostics.iter().map(brief).collect::<Vec<_>>().join("\n")
}

/// Checks a table of lines `TEXT ==> REPORT`, in which `\n` stands for a line end.
fn check_reports(table: &str, mut report: impl FnMut(&str) -> String) {
    let mut wrong = Vec::new();
    for line in table.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (text, expected) = line.split_once("==>").unwrap();
        let actual = report(&text.trim().replace("\\n", "\n")).replace('\n', "\\n");
        if actual != expected.trim() {
            wrong.push(format!("{} ==> {actual}", text.trim()));
        }
    }
    assert!(wrong.is_empty(), "these came out otherwise:\n{}", wrong.join("\n"));
}

/// Each observable as `describe` gives it, or the first error. Requests are separated by `;`.
fn observe(
    model: &PopulationModel,
    requests: &str,
    describe: impl Fn(&Observable) -> String,
) -> Vec<String> {
    let requests: Vec<_> = requests.split_terminator(';').map(str::to_owned).collect();
    match observables(model, &requests) {
        Err(error) => vec![brief(&error.diagnostics()[0])],
        Ok(list) => list.iter().map(describe).collect(),
    }
}

struct Text(String);

impl Value for Text {
    fn number(value: f64) -> Self {
        Text(value.to_string())
    }

    fn unary(op: Unary, operand: Self) -> Self {
        Text(format!("{op:?}({})", operand.0))
    }

    fn binary(op: Binary, left: Self, right: Self) -> Self {
        Text(format!("{op:?}({}, {})", left.0, right.0))
    }

    fn sum(terms: impl Iterator<Item = Self>) -> Self {
        Text(format!("Sum({})", terms.map(|term| term.0).collect::<Vec<_>>().join(", ")))
    }

    fn conditional(test: Self, then: impl FnOnce() -> Self, other: impl FnOnce() -> Self) -> Self {
        Text(format!("If({}, {}, {})", test.0, then().0, other().0))
    }
}

impl Leaves<Text> for PopulationModel {
    fn parameter(&self, id: u32) -> Text {
        Text(self.parameters[id as usize].name.clone())
    }

    fn count(&self, id: u32) -> Text {
        Text(format!("#{}", self.populations[id as usize].name))
    }

    fn total(&self, id: u32) -> Text {
        Text(format!("Total({})", self.families[id as usize].name))
    }
}

fn show(model: &PopulationModel, expr: &Expr) -> String {
    expr.eval::<Text>(model).0
}

/// Each transition as `action: needs | update @ rate`, then its links.
fn transitions(model: &PopulationModel) -> Vec<String> {
    let name =
        |id: Option<PopulationId>| id.map_or("nil", |id| &model.populations[id as usize].name);
    let mut lines = Vec::new();
    for transition in &model.transitions {
        let mut line = format!("{}:", transition.action);
        line.extend(transition.needs.iter().map(|&(id, n)| format!(" {n} {}", name(Some(id)))));
        line += " |";
        line.extend(transition.update.iter().map(|&(id, n)| format!(" {n:+} {}", name(Some(id)))));
        line += &format!(" @ {}", show(model, &transition.rate));
        if let Some(id) = transition.effect.audience() {
            line += if transition.effect == Effect::Choice(id) { " one of" } else { " all of" };
            for link in &model.audiences[id as usize].links {
                let (weight, accept) = (show(model, &link.weight), show(model, &link.accept));
                line += &format!(" [{} > {}: {weight}, {accept}]", name(link.from), name(link.to));
            }
        }
        lines.push(line);
    }
    lines
}

/// Each population as `name=count`.
fn initial(model: &PopulationModel) -> String {
    let counts = model.populations.iter().map(|p| format!("{}={}", p.name, p.initial));
    counts.collect::<Vec<_>>().join(" ")
}

#[test]
fn every_example_fits_a_screen_and_loads_without_a_warning() {
    assert!(examples().count() >= 6);
    for path in examples() {
        let source = read(&path).unwrap();
        assert!(source.text.lines().count() <= 45, "{path:?}");
        assert_eq!(
            report(load(
                &source,
                Syntax::Plm,
                crate::lang::Folder { path: path.parent().unwrap(), given: &[] },
                &[]
            )),
            "",
            "{path:?}"
        );
    }
}

#[test]
fn every_model_in_the_manual_loads_without_a_warning() {
    let pages = [
        (include_str!("../../../docs/language.md"), "```plm", Syntax::Plm),
        (include_str!("../../../docs/paloma-files.md"), "```paloma", Syntax::Paloma),
        (include_str!("../../../docs/pepa.md"), "```pepa", Syntax::Pepa),
    ];
    for (page, fence, syntax) in pages {
        assert!(page.contains(fence));
        for block in page.split(fence).skip(1).filter_map(|rest| rest.split("```").next()) {
            assert_eq!(report(try_load(block, syntax, &[])), "", "{block}");
        }
    }
}
