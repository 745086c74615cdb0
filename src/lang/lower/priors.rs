//! The priors of parameters.

use super::evaluate::{Evaluator, bad_value};
use super::value::Scope;
use super::{Lowering, names};
use crate::diagnostics::{Code, Diagnostic, Span, nearest};
use crate::lang::Result;
use crate::lang::tree::{Definition, Kind, Name, Node, Parameter, Statement};
use crate::model::prior::{Law, Prior};

pub const LAWS: [&str; 4] = ["uniform", "normal", "lognormal", "gamma"];
const FORMS: &str = "write `uniform(low, high)`, `normal(mean, sd)`, `lognormal(mean, sd)` of the logarithm, or `gamma(shape, rate)`";

impl Lowering<'_> {
    /// A parameter that the caller sets is known, and so has none.
    pub(super) fn add_priors(&mut self, settings: &[(String, f64)]) {
        for statement in &self.tree.statements {
            let Statement::Parameter(Parameter { name, definition, prior: Some(node) }) = statement
            else {
                continue;
            };
            let faults: Vec<_> = node
                .children
                .iter()
                .flat_map(|part| names::check_expression(part, &self.model, &self.context))
                .collect();
            if !faults.is_empty() {
                self.errors.extend(faults);
                continue;
            } else if let Definition::Schedule { .. } = definition {
                let error =
                    Diagnostic::new(Code::Misplaced, "a parameter with steps cannot have a prior");
                self.errors.push(
                    error
                        .at(&node.span)
                        .with_help("make a step's value a parameter, and give the prior to that"),
                );
                continue;
            }
            match self.evaluator().law(node) {
                Err(error) => self.errors.push(error),
                Ok(_) if settings.iter().any(|setting| setting.0 == name.text) => {}
                Ok(law) => self.model.priors.push(Prior {
                    parameter: self.context.parameters[&name.text],
                    law,
                    span: node.span.clone(),
                }),
            }
        }
    }
}

impl Evaluator<'_> {
    fn law(self, node: &Node) -> Result<Law> {
        let (Kind::Call(name), [first, second]) = (&node.kind, &node.children[..]) else {
            return Err(malformed_prior(&node.span));
        };
        let value = |node| self.fixed(node, &mut Scope::new());
        prior_law(name, (value(first)?, &first.span), (value(second)?, &second.span))
    }
}

pub fn malformed_prior(span: &Span) -> Diagnostic {
    Diagnostic::new(Code::WrongArguments, "a prior is a name and two numbers")
        .at(span)
        .with_help(FORMS)
}

/// The law of this name with these two arguments.
pub fn prior_law(name: &Name, first: (f64, &Span), second: (f64, &Span)) -> Result<Law> {
    let above = |least: f64, what: &str, (value, span): (f64, &Span)| {
        if value > least && value.abs() < 1e150 {
            return Ok(value);
        }
        let rule =
            if least.is_finite() { format!("finite and above {least}") } else { "finite".into() };
        Err(bad_value(what, value, &rule, span, &Scope::new()))
    };
    let any = f64::NEG_INFINITY;
    Ok(match name.text.as_str() {
        "uniform" => {
            let low = above(any, "this end", first)?;
            Law::Uniform { low, high: above(low, "this end", second)? }
        }
        "normal" => Law::Normal {
            mean: above(any, "this mean", first)?,
            sd: above(0.0, "this sd", second)?,
        },
        "lognormal" => Law::Lognormal {
            mean: above(any, "this mean", first)?,
            sd: above(0.0, "this sd", second)?,
        },
        "gamma" => Law::Gamma {
            shape: above(0.0, "this shape", first)?,
            rate: above(0.0, "this rate", second)?,
        },
        other => {
            let help = nearest(other, LAWS)
                .map_or(FORMS.into(), |known| format!("did you mean `{known}`?"));
            return Err(Diagnostic::new(Code::UnknownName, format!("unknown prior `{other}`"))
                .at(&name.span)
                .with_help(help));
        }
    })
}
