//! The level, the packages, and a check that the file holds nothing that would go unread.

use super::xml::Element;
use super::{Reader, invalid, refusal};
use crate::diagnostics::{Code, Diagnostic, Span, nearest};
use crate::lang::Result;

#[derive(Clone, Copy)]
pub struct Document<'d> {
    root: Element<'d>,
    pub model: Element<'d>,
    pub level: u8,
    version: u8,
}

impl<'d> Document<'d> {
    pub fn new(root: Element<'d>) -> Result<Self> {
        if root.name() != "sbml" {
            let message = format!("this is not SBML: it starts with `<{}>`", root.name());
            return Err(Diagnostic::new(Code::UnknownFormat, message)
                .at(&root.span())
                .with_help("export the model as SBML Level 2 or 3"));
        }
        let (level, version) = (root.required("level")?, root.required("version")?);
        let (Ok(level), Ok(version)) = (level.parse(), version.parse()) else {
            let message = "the level and the version must be whole numbers";
            return Err(invalid(message, &root.span(), "write `level=\"3\" version=\"2\"`"));
        };
        if !matches!((level, version), (2, 1..=5) | (3, 1..=2)) {
            let help = "convert the file to Level 2 (Version 1 to 5) or Level 3 (Version 1 or 2)";
            let what = format!("SBML Level {level} Version {version}");
            return Err(refusal(what, &root.span_of("level"), help));
        }
        let model = root.child("model").ok_or_else(|| {
            invalid("the file has no `<model>`", &root.span(), "export the model again")
        })?;
        Ok(Self { root, model, level, version })
    }

    /// The formula of an element. From Level 3 Version 2, one without it has no effect.
    pub fn math(self, element: Element<'d>) -> Result<Option<Element<'d>>> {
        match element.math() {
            None if (self.level, self.version) < (3, 2) => Err(no_math(element)),
            math => Ok(math),
        }
    }

    /// An attribute that changes the result, and that has a default only in Level 2.
    pub fn flag(self, element: Element, name: &str, default: bool) -> Result<bool> {
        if self.level == 3 {
            element.required(name)?;
        }
        element.flag(name, default)
    }

    /// Whether a package leaves the model's behaviour as it is.
    fn is_harmless(self, namespace: &str) -> bool {
        let mut attributes = self.root.node.attributes();
        let required = attributes
            .find(|found| found.name() == "required" && found.namespace() == Some(namespace));
        match package(namespace) {
            "layout" | "render" | "groups" => true,
            // It calls itself optional, yet its models are optimised and not simulated.
            "fbc" => false,
            // These define behaviour, whatever the file says of them.
            "comp" | "distrib" | "qual" | "multi" | "spatial" | "arrays" | "dyn" => false,
            _ => required.is_some_and(|required| matches!(required.value().trim(), "false" | "0")),
        }
    }
}

pub fn no_math(element: Element) -> Diagnostic {
    let message = format!("{} has no formula", element.describe());
    invalid(message, &element.span(), "give it one, in a `<math>` element")
}

/// `comp` for `http://www.sbml.org/sbml/level3/version1/comp/version1`.
fn package(namespace: &str) -> &str {
    let path = namespace.strip_prefix("http://www.sbml.org/sbml/level3/");
    path.and_then(|path| path.split('/').nth(1)).unwrap_or(namespace)
}

fn unsupported_package(namespace: &str, span: &Span) -> Diagnostic {
    let help = match package(namespace) {
        "comp" => "flatten the model with libSBML; if it has no submodels, remove the package",
        "fbc" => "simulation needs kinetic laws; if every reaction has one, remove the package",
        _ => "export the model as core SBML, without the package",
    };
    refusal(format!("the package `{}`", package(namespace)), span, help)
}

/// The attributes and the children that an element has in any version.
fn contents(element: &str) -> (&'static str, &'static str) {
    match element {
        "sbml" => ("level version", "model"),
        "model" => (
            "substanceUnits timeUnits volumeUnits areaUnits lengthUnits extentUnits \
             conversionFactor",
            "listOfFunctionDefinitions listOfUnitDefinitions listOfCompartmentTypes \
             listOfSpeciesTypes listOfCompartments listOfSpecies listOfParameters \
             listOfInitialAssignments listOfRules listOfConstraints listOfReactions listOfEvents",
        ),
        "listOfFunctionDefinitions" => ("", "functionDefinition"),
        "listOfUnitDefinitions" => ("", "unitDefinition"),
        "listOfUnits" => ("", "unit"),
        "listOfCompartmentTypes" => ("", "compartmentType"),
        "listOfSpeciesTypes" => ("", "speciesType"),
        "listOfCompartments" => ("", "compartment"),
        "listOfSpecies" => ("", "species"),
        "listOfParameters" => ("", "parameter"),
        "listOfLocalParameters" => ("", "localParameter"),
        "listOfInitialAssignments" => ("", "initialAssignment"),
        "listOfRules" => ("", "assignmentRule"),
        "listOfReactions" => ("", "reaction"),
        "listOfReactants" | "listOfProducts" => ("", "speciesReference"),
        "listOfModifiers" => ("", "modifierSpeciesReference"),
        "listOfEvents" => ("", "event"),
        "listOfEventAssignments" => ("", "eventAssignment"),
        "unitDefinition" => ("", "listOfUnits"),
        "unit" => ("kind exponent scale multiplier offset", ""),
        "compartment" => ("compartmentType spatialDimensions size units outside constant", ""),
        "species" => (
            "speciesType compartment initialAmount initialConcentration substanceUnits charge \
             spatialSizeUnits hasOnlySubstanceUnits boundaryCondition constant conversionFactor",
            "",
        ),
        "parameter" | "localParameter" => ("value units constant", ""),
        "initialAssignment" => ("symbol", "math"),
        "assignmentRule" | "eventAssignment" => ("variable", "math"),
        "reaction" => (
            "reversible fast compartment",
            "listOfReactants listOfProducts listOfModifiers kineticLaw",
        ),
        "speciesReference" => ("species stoichiometry constant", "stoichiometryMath"),
        "modifierSpeciesReference" => ("species", ""),
        "kineticLaw" => ("timeUnits substanceUnits", "math listOfParameters listOfLocalParameters"),
        "event" => {
            ("useValuesFromTriggerTime timeUnits", "trigger delay priority listOfEventAssignments")
        }
        "trigger" => ("initialValue persistent", "math"),
        "functionDefinition" | "stoichiometryMath" | "delay" | "priority" => ("", "math"),
        _ => ("", ""),
    }
}

fn unexpected(child: Element, parent: Element) -> Diagnostic {
    let help = match child.name() {
        "rateRule" => "replace it by reactions that make and remove the species",
        "algebraicRule" => "solve it for one variable, and write that as an `<assignmentRule>`",
        "constraint" => "remove it; `--observe` can report how often a condition holds",
        name => {
            let message = format!("`<{name}>` does not belong in `<{}>`", parent.name());
            let help = advice(name, contents(parent.name()).1);
            return invalid(message, &child.span(), help);
        }
    };
    refusal(format!("the {}", child.describe()), &child.span(), help)
}

fn advice(name: &str, known: &str) -> String {
    match nearest(name, known.split_whitespace()) {
        Some(known) => format!("did you mean `{known}`?"),
        None => "remove it, or move it into an `<annotation>`".to_owned(),
    }
}

impl<'d> Reader<'d> {
    pub(super) fn check_structure(&mut self) {
        self.check_element(self.document.root);
    }

    /// Recurses only into what `contents` lists, so no deeper than SBML nests.
    fn check_element(&mut self, element: Element<'d>) {
        let (attributes, children) = contents(element.name());
        let lists = |names: &str, name| names.split_whitespace().any(|known| known == name);
        self.each(element.node.attributes(), |this, attribute| {
            let (name, span) = (attribute.name(), element.place(attribute.range()));
            match attribute.namespace().filter(|&other| Some(other) != element.namespace()) {
                // Other vocabularies, such as XML Schema's, say nothing about the model.
                Some(other) if package(other) == other && name != "required" => Ok(()),
                Some(other) if this.document.is_harmless(other) => Ok(()),
                Some(other) => Err(unsupported_package(other, &span)),
                None if lists("id name metaid sboTerm", name) || lists(attributes, name) => Ok(()),
                None => {
                    let message = format!("`<{}>` has no attribute `{name}`", element.name());
                    Err(invalid(message, &span, advice(name, attributes)))
                }
            }
        });
        let mut seen = Vec::new();
        self.each(element.children().filter(|child| !child.is_remark()), |this, child| {
            let name = child.name();
            if name != "math" && child.namespace() != element.namespace() {
                return match child.namespace() {
                    Some(other) if this.document.is_harmless(other) => Ok(()),
                    Some(other) => Err(unsupported_package(other, &child.span())),
                    None => Err(unexpected(child, element)),
                };
            }
            if !lists(children, name) {
                return Err(unexpected(child, element));
            }
            if !element.name().starts_with("listOf") {
                if seen.contains(&name) {
                    return Err(second(child, element));
                }
                seen.push(name);
            }
            match name {
                "math" => check_math(child),
                _ => {
                    this.check_element(child);
                    if name == "reaction" { this.check_reaction(child) } else { Ok(()) }
                }
            }
        });
    }
}

/// Finds what reading a formula would pass over: plain text, and elements where none is looked for.
fn check_math(math: Element) -> Result<()> {
    let is_note = |element: Element| matches!(element.name(), "annotation" | "annotation-xml");
    let mut pending = vec![math];
    while let Some(element) = pending.pop() {
        let name = element.name();
        if is_note(element) || matches!(name, "ci" | "cn" | "csymbol") {
            continue;
        }
        if element.texts().iter().any(|text| !text.is_empty()) {
            let help = "write MathML, with each number in a `<cn>` and each id in a `<ci>`";
            return Err(invalid(
                format!("this `<{name}>` holds plain text"),
                &element.span(),
                help,
            ));
        }
        match name {
            "math" | "semantics" => {
                if let Some(more) = element.children().skip(1).find(|&child| !is_note(child)) {
                    return Err(second(more, element));
                }
            }
            "apply" | "piecewise" | "piece" | "otherwise" | "degree" | "logbase" | "lambda"
            | "bvar" => {}
            _ if element.children().next().is_some() => {
                let help = "operands follow their operator, as in `<apply><plus/>...</apply>`";
                return Err(invalid(format!("`<{name}>` must be empty"), &element.span(), help));
            }
            _ => {}
        }
        pending.extend(element.children().rev());
    }
    Ok(())
}

fn second(child: Element, parent: Element) -> Diagnostic {
    let message = format!("this `<{}>` is one too many for {}", child.name(), parent.describe());
    invalid(message, &child.span(), "merge it with the one before, or remove it")
}
