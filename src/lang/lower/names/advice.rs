//! What to suggest for a name that is unknown.

use super::Checker;
use crate::diagnostics::nearest;
use crate::lang::lower::functions::FUNCTIONS;
use crate::lang::tree::{Kind, Node};
use crate::model::Variate;

impl Checker<'_, '_> {
    pub(super) fn advice(&self, name: &str) -> String {
        let parameters = self.model.parameters.iter().map(|parameter| &*parameter.name);
        let parameters = parameters.chain(self.model.named.iter().map(|named| &*named.name));
        let states = self
            .model
            .families
            .iter()
            .filter(|_| self.context.has_agent)
            .map(|family| &*family.name);
        let known =
            parameters.chain(self.variables.iter().copied()).chain(states).chain(["locations"]);
        if self.has_count(name) {
            format!("write `#{name}` for the count of `{name}`")
        } else if self.context.tables.contains_key(name) {
            format!("`{name}` is a table: give it a key, as in `{name}(1)`")
        } else if name == "t" {
            "the time is called `time`".to_owned()
        } else if name == "after" {
            "write a delay as `after 5`, `after (a + b)` or `after gamma(4, 0.8)`".to_owned()
        } else if ["local", "all"].contains(&name) {
            format!("`{name}` stands alone in `IR{{{name}}}`; in a list, name the locations")
        } else if name == self.sender {
            format!("`{name}` is known only in a reception")
        } else if let Some(known) = nearest(name, known) {
            format!("did you mean `{known}`?")
        } else {
            format!(
                "if it is an index, put `for {name} in locations:` or another set before the statement\n\
                 if it is a constant, define it, as in `param {name} = 1;`\n\
                 if it is a location's id, write \"{name}\"; an observable cannot be read"
            )
        }
    }

    pub(super) fn advice_on_call(&self, name: &str, arguments: &[Node]) -> String {
        let functions = FUNCTIONS.map(|entry| entry.0);
        let tables = self.model.tables.iter().map(|table| &*table.name);
        let tables = tables.chain(self.model.named.iter().map(|named| &*named.name));
        if self.context.families.contains_key(name) {
            format!("write `#{name}(...)` for the count")
        } else if self.context.parameters.contains_key(name) {
            match arguments {
                [Node { kind: Kind::Binary(_) | Kind::Sum | Kind::Count(_), .. }] => {
                    format!("write `{name} * (...)` to multiply")
                }
                _ => format!("a parameter takes no index; a table does: `data {name} = csv(...);`"),
            }
        } else if name == "exponential" {
            "an exponential stay is a rate, as in `E -> I @ 0.5 * #E`".to_owned()
        } else if Variate::DELAYS.iter().any(|law| law.name() == name) {
            format!("`{name}` is the law of a whole delay, as in `E -> I after {name}(a, b)`")
        } else if ["steps", "linear"].contains(&name) {
            format!(
                "`{name}` is the whole definition of a parameter: `param k = {name}(0: 1, 5: 2);`"
            )
        } else if let Some(known) = nearest(name, tables.chain(functions)) {
            format!("did you mean `{known}`?")
        } else {
            format!("the functions are: {}", functions.join(", "))
        }
    }
}
