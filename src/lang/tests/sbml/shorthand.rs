//! SBML that fits on a line.
//!
//! Items are separated by `;`, and the `n`th lands on line `n`. Each is
//! `kind id name=value : formula`, with its parts after `|`. `name=` drops a default. A formula is
//! in prefix form, as `(times k X)`, where `@time` is a symbol, `!pi` an element and `(F x)` a call.
//! Every model has a compartment `c` of size 2, 10 of a species `X` and a parameter `k` of 3.

const COMMON: [&str; 3] = ["compartment c size=2", "species X", "parameter k value=3"];

pub fn expand(text: &str) -> String {
    let (mut sbml, mut model) = (Part::of("sbml"), Part::of("model"));
    let (mut body, mut open) = (String::new(), "");
    for item in text.split(';').map(str::trim) {
        let part = Part::of(item);
        match part.kind {
            "" => {}
            "sbml" => sbml = part,
            "model" => model = part,
            kind => {
                if list_of(kind) != open {
                    body += &end_tag(open);
                    open = list_of(kind);
                    body += &format!("<{open}>");
                    body.extend(COMMON.iter().filter(|c| c.starts_with(kind)).map(|c| element(c)));
                }
                body += &element(item);
            }
        }
        body.push('\n');
    }
    body += &end_tag(open);
    for item in COMMON {
        let list = list_of(Part::of(item).kind);
        if !text.split(';').any(|other| list_of(Part::of(other).kind) == list) {
            body += &format!("<{list}>{}</{list}>", element(item));
        }
    }
    sbml.tag("sbml", "id", "level=3 version=2", &model.tag("model", "id", "", &body))
}

fn end_tag(name: &str) -> String {
    if name.is_empty() { String::new() } else { format!("</{name}>") }
}

fn list_of(kind: &str) -> &'static str {
    match kind {
        "unit" => "listOfUnitDefinitions",
        "function" => "listOfFunctionDefinitions",
        "compartment" => "listOfCompartments",
        "species" => "listOfSpecies",
        "parameter" => "listOfParameters",
        "initial" => "listOfInitialAssignments",
        "rule" | "rateRule" | "algebraicRule" => "listOfRules",
        "constraint" => "listOfConstraints",
        "reaction" => "listOfReactions",
        "event" => "listOfEvents",
        _ => "",
    }
}

fn element(item: &str) -> String {
    let parts: Vec<_> = item.split('|').map(Part::of).collect();
    let (head, math) = (&parts[0], parts[0].math());
    let each = |kind: &str, tag, key, defaults| -> String {
        let wanted = parts[1..].iter().filter(|part| part.kind == kind);
        let inner = |part: &Part| match part.math() {
            math if tag != "speciesReference" || math.is_empty() => math,
            math => format!("<stoichiometryMath>{math}</stoichiometryMath>"),
        };
        wanted.map(|part| part.tag(tag, key, defaults, &inner(part))).collect()
    };
    let list = |name: &str, members: String| format!("<{name}>{members}</{name}>");
    match head.kind {
        "unit" => head.tag(
            "unitDefinition",
            "id",
            "",
            &list("listOfUnits", each("of", "unit", "kind", "")),
        ),
        "function" => head.tag("functionDefinition", "id", "", &math),
        "species" => {
            let defaults = "compartment=c initialAmount=10 hasOnlySubstanceUnits=true";
            head.tag("species", "id", defaults, "")
        }
        "initial" => head.tag("initialAssignment", "symbol", "", &math),
        "rule" => head.tag("assignmentRule", "variable", "", &math),
        "reaction" => {
            let side = |kind| each(kind, "speciesReference", "species", "stoichiometry=1");
            let locals = list("listOfLocalParameters", each("local", "localParameter", "id", ""));
            let inner = list("listOfReactants", side("takes"))
                + &list("listOfProducts", side("makes"))
                + &list(
                    "listOfModifiers",
                    each("reads", "modifierSpeciesReference", "species", ""),
                )
                + &list("kineticLaw", math + &locals);
            head.tag("reaction", "id", "reversible=false", &inner)
        }
        "event" => {
            let inner = each("when", "trigger", "id", "initialValue=true")
                + &each("delay", "delay", "id", "")
                + &each("priority", "priority", "id", "")
                + &list("listOfEventAssignments", each("set", "eventAssignment", "variable", ""));
            head.tag("event", "id", "", &inner)
        }
        kind => head.tag(kind, "id", "", &math),
    }
}

struct Part<'t> {
    kind: &'t str,
    words: Vec<&'t str>,
    formula: Option<&'t str>,
}

impl<'t> Part<'t> {
    fn of(text: &'t str) -> Self {
        let (head, formula) = text.split_once(" : ").map_or((text, None), |(a, b)| (a, Some(b)));
        let mut words = head.split_whitespace();
        Self { kind: words.next().unwrap_or_default(), words: words.collect(), formula }
    }

    /// A word without `=` is the value of `key`.
    fn tag(&self, name: &str, key: &str, defaults: &str, inner: &str) -> String {
        let words = defaults.split_whitespace().chain(self.words.iter().copied());
        let attributes: std::collections::BTreeMap<_, _> =
            words.map(|word| word.split_once('=').unwrap_or((key, word))).collect();
        let given = attributes.iter().filter(|(_, value)| !value.is_empty());
        let attributes: String = given.map(|(name, value)| format!(" {name}='{value}'")).collect();
        format!("<{name}{attributes}>{inner}</{name}>")
    }

    fn math(&self) -> String {
        let namespace = "http://www.w3.org/1998/Math/MathML";
        let math = |formula| format!("<math xmlns='{namespace}'>{}</math>", mathml(formula));
        self.formula.map(math).unwrap_or_default()
    }
}

fn mathml(formula: &str) -> String {
    const CONTAINERS: &str = "piecewise piece otherwise degree logbase lambda bvar semantics";
    if formula.starts_with('<') {
        return formula.to_owned();
    }
    let (mut xml, mut open) = (String::new(), Vec::new());
    for word in formula.replace(')', " ) ").split_whitespace() {
        xml += &match word.strip_prefix('(') {
            None if word == ")" => end_tag(open.pop().unwrap()),
            None => leaf(word),
            Some(head) => {
                let container = CONTAINERS.split(' ').find(|&name| name == head);
                open.push(container.unwrap_or("apply"));
                match container {
                    Some(name) => format!("<{name}>"),
                    None if head.starts_with('@') => format!("<apply>{}", leaf(head)),
                    None if head.starts_with(char::is_uppercase) => {
                        format!("<apply><ci>{head}</ci>")
                    }
                    None => format!("<apply><{head}/>"),
                }
            }
        };
    }
    xml
}

fn leaf(word: &str) -> String {
    match word.split_at(1) {
        ("@", name) => {
            format!("<csymbol definitionURL='http://www.sbml.org/sbml/symbols/{name}'>s</csymbol>")
        }
        ("!", name) => format!("<{name}/>"),
        _ if word.parse::<f64>().is_ok() => format!("<cn> {word} </cn>"),
        _ => format!("<ci> {word} </ci>"),
    }
}
