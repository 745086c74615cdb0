//! Rewards and properties.

use std::sync::Arc;

use super::{Builder, Pair, Parts, Rule};
use crate::diagnostics::{Code, Diagnostic, Source};
use crate::lang::Result;
use crate::lang::property_tree::{Entry, Item, Operator, Query, Relation, Reward};
use crate::lang::tree::Node;

pub fn properties(source: &Arc<Source>) -> Result<Vec<Entry>> {
    Builder::new(source).entries(Parts::parse(Rule::property_file, source)?)
}

fn relation(pair: &Pair) -> Relation {
    Relation { below: pair.as_str().starts_with('<'), strict: !pair.as_str().ends_with('=') }
}

impl Builder<'_> {
    fn entries(&mut self, parts: Parts) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for entry in parts {
            let mut parts = Parts::of(entry.clone());
            if let Some(reward) = parts.take_if(Rule::reward) {
                entries.push(Entry::Reward(self.reward(reward)?));
            } else if let Some(mut parts) = parts.take_if(Rule::labelled).map(Parts::of) {
                let label = parts.take_if(Rule::string).map(|label| self.string(&label));
                self.query(parts.take_one())?;
                entries.push(Entry::Property(label, std::mem::take(&mut self.queries)));
            } else {
                entries.extend(self.guarded(entry, Self::entries, Entry::Guarded)?);
            }
        }
        Ok(entries)
    }

    pub(super) fn reward(&mut self, pair: Pair) -> Result<Reward> {
        let mut parts = Parts::of(pair);
        Ok(Reward { name: self.name(&parts.take_one()), items: self.items(parts)? })
    }

    fn items(&mut self, parts: Parts) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        for item in parts {
            let Some(earning) = Parts::of(item.clone()).take_if(Rule::earning) else {
                items.extend(self.guarded(item, Self::items, Item::Guarded)?);
                continue;
            };
            let mut parts: Vec<_> = Parts::of(earning).collect();
            let amount = self.expression(parts.pop().expect("an earning has an amount"))?;
            let kind = parts.first().map(Pair::as_rule);
            let names =
                parts.into_iter().map(|part| self.reference(part)).collect::<Result<_>>()?;
            items.push(match kind {
                None => Item::Always(amount),
                Some(Rule::state) => Item::Stay(names, amount),
                Some(_) => Item::Firing(names, amount),
            });
        }
        Ok(items)
    }

    /// Adds it to the property's queries, and gives its place.
    pub(super) fn query(&mut self, pair: Pair) -> Result<usize> {
        let (span, is_reward) = (self.span(&pair), pair.as_str().starts_with('R'));
        let mut parts = Parts::of(pair);
        let reward = parts.take_if(Rule::name).or_else(|| parts.take_if(Rule::string));
        let mut verdict = Parts::of(parts.take_one());
        let threshold = match verdict.next() {
            Some(sign) => Some((relation(&sign), self.expression(verdict.take_one())?)),
            None => None,
        };
        let body = parts.next();
        let operator = match body.as_ref().map(Pair::as_rule) {
            None => Operator::LongRun,
            Some(Rule::q_expr) => Operator::Share,
            Some(Rule::eventually) if is_reward => Operator::Reachability,
            Some(Rule::eventually) => Operator::Eventually,
            Some(Rule::globally) => Operator::Globally,
            Some(Rule::next) => Operator::Next,
            Some(Rule::held) => Operator::Until,
            Some(Rule::cumulative) => Operator::Cumulative,
            Some(_) => Operator::Instantaneous,
        };
        let parts: Vec<_> = match operator {
            Operator::Share => body.into_iter().collect(),
            _ => body.into_iter().flat_map(Parts::of).collect(),
        };
        let (mut window, mut formulas, mut is_open) = ([None, None], Vec::new(), false);
        for part in parts {
            match part.as_rule() {
                Rule::window => {
                    is_open = Parts::of(part.clone())
                        .take_if(Rule::relation)
                        .is_some_and(|sign| relation(&sign).strict);
                    window = self.window(part, operator)?;
                }
                _ => formulas.push(self.expression(part)?),
            }
        }
        let reward = reward.map(|name| self.string(&name));
        self.queries.push(Query { operator, threshold, window, is_open, formulas, reward, span });
        Ok(self.queries.len() - 1)
    }

    fn window(&mut self, pair: Pair, operator: Operator) -> Result<[Option<Node>; 2]> {
        let (span, sign) = (self.span(&pair), pair.as_str().as_bytes()[0]);
        let form = match operator {
            Operator::Instantaneous if sign != b'=' => "`I=T`",
            Operator::Cumulative if sign != b'<' => "`C<=T`",
            Operator::Reachability if sign != b'<' => "`F<=T condition`",
            _ => {
                let times = Parts::of(pair).filter(|part| part.as_rule() != Rule::relation);
                let mut times = self.expressions(times)?.into_iter();
                let first = times.next();
                return Ok(match sign {
                    b'<' => [None, first],
                    b'>' => [first, None],
                    b'=' => [first.clone(), first],
                    _ => [first, times.next()],
                });
            }
        };
        let error = Diagnostic::new(Code::Syntax, "this reward takes another kind of time bound");
        Err(error.at(&span).with_help(format!("write {form}")))
    }
}
