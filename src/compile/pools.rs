//! Decides which reactions a GPU proposes from the channel of a slot, term by term.
//!
//! A first-order term is exact there. A second-order one is *pooled*: it is proposed as if its partner
//! were at a limit that it can never pass, and accepted with the share of that which is there. So no
//! change of the partner concerns it, as with the phantom events of Cota and Ferreira (2017).

use super::terms::{self, Factors, Term};
use super::{CompiledExpr, Program, Reaction, StateIndex, alias};
use crate::model::union_find::Partition;

/// A partner's limit may be this many times its first count, or else few proposals would be accepted.
const MOST_SLACK: u32 = 4;
/// A pool may propose this many times as often as its owner's first-order reactions fire, which bounds
/// the proposals for an event in every state. Over all pools, it is the second figure.
const MOST_PROPOSALS: [f64; 2] = [256.0, 8.0];
/// Times a count, these are far inside a float's range.
const RATES: std::ops::Range<f64> = 1e-20..1e15;

/// A term in its owner's channel.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub(crate) struct Member {
    pub reaction: u32,
    pub owner: StateIndex,
    /// At which one agent of the owner proposes it.
    pub rate: f64,
    /// With its limit.
    pub partner: Option<(StateIndex, u32)>,
}

/// For each slot, a count that it never passes. Populations that exchange agents only among
/// themselves, and make none, keep at most their first total.
fn limits(program: &Program) -> Vec<Option<u32>> {
    let (populations, reactions) = (&program.model.populations, &program.reactions);
    let lists = reactions.all.iter().map(|reaction| reaction.stoichiometry);
    let lists = lists.chain(reactions.links.iter().map(|link| link.stoichiometry));
    let (mut groups, mut fed) = (Partition::new(populations.len()), Vec::new());
    for rows in lists {
        let changes = rows.of(&reactions.stoichiometry).iter();
        let mut changes = changes.filter(|it| (it.slot as usize) < populations.len()).peekable();
        let Some(first) = changes.peek().map(|it| it.slot) else { continue };
        let joined = changes.inspect(|it| _ = groups.join(first, it.slot));
        fed.extend((joined.map(|it| i64::from(it.by)).sum::<i64>() > 0).then_some(first));
    }
    let mut totals = vec![(!program.is_resumable).then_some(0u32); populations.len()];
    for (id, population) in (0..).zip(populations.iter()) {
        let total = &mut totals[groups.find(id) as usize];
        *total = total.and_then(|sum| sum.checked_add(population.initial));
    }
    for id in fed.into_iter().chain(program.events.assigned()) {
        totals[groups.find(id) as usize] = None;
    }
    let limit = |id: u32| {
        let total = totals[groups.find(id) as usize];
        total.into_iter().chain(populations[id as usize].bound).min()
    };
    let mut limits = Vec::from_iter((0..populations.len() as u32).map(limit));
    limits.resize(program.initial.len(), None);
    limits
}

/// None if the reaction has to be a singleton.
fn members_of(
    program: &Program,
    (id, reaction): (u32, &Reaction),
    limits: &[Option<u32>],
) -> Option<Vec<Member>> {
    let member = |owner, rate, partner| Member { reaction: id, owner, rate, partner };
    if let CompiledExpr::Linear(rate, slot) = reaction.propensity {
        // A sender that may be found blocked has to be switched off by itself.
        let is_plain = reaction.guards.len() == 0 && !reaction.may_block;
        return is_plain.then(|| Vec::from_iter((rate > 0.0).then(|| member(slot, rate, None))));
    }
    let changes = program.reactions.stoichiometry_of(reaction);
    let of_term = |Term { coefficient, factor, counts, .. }| {
        let pooled = |[owner, partner]: [StateIndex; 2]| {
            let most = program.initial[partner as usize].max(1).saturating_mul(MOST_SLACK);
            let limit = limits[partner as usize].filter(|&it| it <= most && owner != partner)?;
            Some(member(owner, coefficient * f64::from(limit), Some((partner, limit))))
        };
        let found = match counts {
            [Some(owner), None] => member(owner, coefficient, None),
            // The partner is the count that an infection uses up, if it can be.
            [Some(a), Some(b)] => {
                match changes.iter().take(8).any(|it| it.slot == a && it.by < 0) {
                    true => pooled([b, a]).or_else(|| pooled([a, b]))?,
                    false => pooled([a, b]).or_else(|| pooled([b, a]))?,
                }
            }
            _ => return None,
        };
        (factor == 0 && RATES.contains(&found.rate)).then_some(found)
    };
    let tables = (&program.reactions, &program.formulas);
    terms::expand(reaction, tables, &mut Factors::default())?.into_iter().map(of_term).collect()
}

/// The members in the order of their owners, and the reactions that are singletons.
pub(super) fn members(program: &Program) -> (Vec<Member>, Vec<u32>) {
    let (limits, reactions) = (limits(program), &program.reactions.all);
    let mut all = Vec::from_iter((0..).zip(reactions).map(|it| members_of(program, it, &limits)));
    // For each owner: the rates of whole first-order reactions, of pools, and of all first-order terms.
    let mut rates = vec![[0.0; 3]; limits.len()];
    for members in all.iter().flatten() {
        for &Member { owner, rate, partner, .. } in members {
            let parts =
                [partner.is_none() && members.len() == 1, partner.is_some(), partner.is_none()];
            let own = rates[owner as usize].iter_mut().zip(parts);
            own.for_each(|(sum, counts)| *sum += if counts { rate } else { 0.0 });
        }
    }
    let is_bounded = |&[plain, pooled, _]: &[f64; 3]| pooled <= MOST_PROPOSALS[0] * plain;
    let pools = rates.iter().filter(|own| own[1] > 0.0 && is_bounded(own));
    let pools_pay = pools.map(|own| own[1] / own[0] - MOST_PROPOSALS[1]).sum::<f64>() <= 0.0;
    let fits = |member: &Member| {
        let own = &rates[member.owner as usize];
        let has_pool = pools_pay && is_bounded(own);
        let total = own[2] + if has_pool { own[1] } else { 0.0 };
        (has_pool || member.partner.is_none()) && member.rate >= total * alias::SMALLEST_SHARE
    };
    all.iter_mut().for_each(|members| _ = members.take_if(|it| !it.iter().all(fits)));
    let singletons = (0..).zip(&all).filter(|it| it.1.is_none()).map(|it| it.0).collect();
    let mut members = Vec::from_iter(all.into_iter().flatten().flatten());
    members.sort_by_key(|member| member.owner);
    (members, singletons)
}

#[cfg(test)]
mod tests {
    use crate::compile::{Algorithm, Program};

    #[test]
    fn a_term_is_pooled_only_if_its_partner_has_a_near_limit_and_its_owner_fires() {
        let singletons = |changes: &[(&str, &str)]| {
            let text = "space ring(9); species S(l) = 1, I(l) = 1; for l in locations: {
                rule recover: I(l) -> S(l) @ #I(l);
                rule infect: S(l) -> I(l) @ 0.5 * #S(l) * sum(for k in neighbours(l): #I(k)); }";
            let text = changes.iter().fold(text.to_owned(), |text, it| text.replace(it.0, it.1));
            let model = crate::Model::parse(&text).unwrap().ir;
            let program = Program::compile(&model, Vec::new(), Algorithm::Thinning, None).unwrap();
            program.slot_channels().unwrap().singletons.len()
        };
        assert_eq!(singletons(&[]), 0);
        assert_eq!(singletons(&[("-> S(l) @", "-> 2 S(l) @")]), 9);
        assert_eq!(singletons(&[("-> S(l) @", "-> S((l + 1) % 9) @")]), 9);
        assert_eq!(singletons(&[("0.5", "50")]), 9);
        assert_eq!(singletons(&[("@ #I(l)", "@ 0 * #I(l)")]), 9);
        // Site 0 has no limit. Its neighbours still have theirs, but its `S` has no reaction of its own.
        assert_eq!(singletons(&[("}", "} at 1: S(0) = 7;")]), 1);
    }
}
