//! Warnings about a model that is valid but probably not what was meant.

use std::cell::LazyCell;

use rustc_hash::FxHashSet;

use super::Lowering;
use crate::diagnostics::{Code, Diagnostic, nearest};
use crate::lang::limits;
use crate::lang::tree::{Cast, Role, Statement};
use crate::model::Parameter;
use crate::model::table::{Atom, indexed};

impl Lowering<'_> {
    pub(super) fn lint(&mut self) {
        self.warn_of_lost_messages();
        self.warn_of_lost_indices();
        self.warn_of_unread_rows();
        self.warn_of_unreached_states();
    }

    fn warn_of_unreached_states(&mut self) {
        let (model, reached) = (&self.model, LazyCell::new(|| self.model.reachable()));
        for family in &model.families {
            let mut members = family.members.iter().map(|&id| id as usize);
            let starts_empty = members.clone().all(|id| model.populations[id].initial == 0);
            if !family.members.is_empty() && starts_empty && !members.any(|id| reached[id]) {
                let message = format!("`{}` starts empty and is never reached", family.name);
                let warning = Diagnostic::new(Code::Unreached, message).at(&family.span);
                self.warnings.push(warning.with_help("give it an initial count, or a way in"));
            }
        }
    }

    /// A default would otherwise hide a key that the file spells in another way.
    fn warn_of_unread_rows(&mut self) {
        let asked = self.context.asked.borrow();
        for statement in &self.tree.statements {
            let Statement::Data(data) = statement else { continue };
            let id = self.context.tables[&data.name.text];
            let (table, Some(asked)) = (&self.model.tables[id as usize], asked.get(&id)) else {
                continue;
            };
            let call = |key: &[Atom]| indexed(&table.name, key, ['(', ')']);
            let unread = table.keys().iter().filter(|&key| !asked.contains(key)).map(call).min();
            let mut missing = asked.iter().filter(|&key| table.keys().position(key).is_none());
            if let Some(unread) = unread.filter(|_| missing.next().is_some()) {
                let message =
                    format!("the default is used, but the row for `{unread}` is never read");
                let warning = Diagnostic::new(Code::UnreadRow, message).at(&data.name.span);
                self.warnings.push(warning.with_help("check that file and model spell keys alike"));
            }
        }
    }

    fn warn_of_lost_messages(&mut self) {
        let uses = &self.messages.uses;
        let mut lost: Vec<_> = (uses.iter().filter(|(_, used)| !used.is_heard))
            .filter_map(|(&key, used)| Some((used.sender.or(used.listener)?, key, used)))
            .collect();
        lost.sort_by_key(|(prefix, ..)| prefix.span.bytes().start);
        for (position, (prefix, (cast, name), used)) in lost.into_iter().enumerate() {
            let sent = used.sender.is_some();
            let message = describe_loss(name, cast, sent);
            let partners = (uses.iter())
                .filter(|(_, other)| if sent { other.listener } else { other.sender }.is_some())
                .map(|(key, _)| key.1);
            let help = match (position < limits::ERRORS).then(|| nearest(name, partners)).flatten()
            {
                _ if sent && used.listener.is_some() => {
                    "no listener is in range with the same indices".to_owned()
                }
                Some(known) if known == name => {
                    "`!` reaches only `?`, and `!!` only `??`".to_owned()
                }
                Some(known) => format!("did you mean `{known}`?"),
                None => "add the other side of the message, or remove this one".to_owned(),
            };
            let warning = Diagnostic::new(Code::Unheard, message).at(&prefix.action.span);
            self.warnings.push(warning.with_help(help));
        }
    }

    /// Once for each name that is heard with some indices, but has one side only with others.
    fn warn_of_lost_indices(&mut self) {
        let mut lost = self.messages.one_sided();
        lost.sort_by_key(|(prefix, _, action)| (prefix.span.bytes().start, action.clone()));
        let mut seen = FxHashSet::default();
        for (prefix, cast, action) in lost {
            let key = (cast, prefix.action.name.text.as_str());
            if self.messages.uses.get(&key).is_some_and(|used| used.is_heard) && seen.insert(key) {
                let message = describe_loss(&action, cast, matches!(prefix.role, Role::Send(..)));
                let warning = Diagnostic::new(Code::Unheard, message).at(&prefix.action.span);
                self.warnings.push(warning.with_help("give both sides the same indices"));
            }
        }
    }
}

pub fn unused_parameter(parameter: &Parameter) -> Diagnostic {
    let message = format!("the model never reads the parameter `{}`", parameter.name);
    let warning = Diagnostic::new(Code::UnusedParameter, message).at(&parameter.span);
    warning.with_help("use it, or remove it")
}

fn describe_loss(name: &str, cast: Cast, is_sent: bool) -> String {
    match (is_sent, cast) {
        (true, Cast::Broadcast) => format!("nobody hears `{name}`"),
        (true, Cast::Unicast) => format!("nobody hears `{name}`, so it always blocks"),
        (false, _) => format!("nobody sends `{name}`"),
    }
}
