//! Random PEPA models against Hillston's operational rules, applied to every single component.

use std::collections::HashMap;

use paloma_gpu::{Chain, Model, Quantity};

use crate::dice::Dice;

const ACTIONS: [&str; 4] = ["a", "b", "c", "tau"];
const HIDDEN: usize = 3;
/// Three kinds of component, with three states each.
const STATES: usize = 9;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Process {
    State(usize),
    Both(Box<Process>, Vec<usize>, Box<Process>),
    Hide(Box<Process>, usize),
}

#[derive(Clone)]
struct Step {
    action: usize,
    rate: f64,
    passive: bool,
    to: Process,
}

/// None where an apparent rate would add a passive rate to an active one.
fn steps(process: &Process, definitions: &[Vec<Step>]) -> Option<Vec<Step>> {
    let (left, set, right) = match process {
        Process::State(state) => return Some(definitions[*state].clone()),
        Process::Hide(inner, hidden) => {
            let hide = |step: Step| Step {
                action: if step.action == *hidden { HIDDEN } else { step.action },
                to: Process::Hide(step.to.into(), *hidden),
                ..step
            };
            return Some(steps(inner, definitions)?.into_iter().map(hide).collect());
        }
        Process::Both(left, set, right) => (left, set, right),
    };
    let (ours, theirs) = (steps(left, definitions)?, steps(right, definitions)?);
    let both =
        |a: &Process, b: &Process| Process::Both(a.clone().into(), set.clone(), b.clone().into());
    let alone = |step: &&Step| !set.contains(&step.action);
    let mut all: Vec<_> =
        ours.iter().filter(alone).map(|step| Step { to: both(&step.to, right), ..*step }).collect();
    all.extend(theirs.iter().filter(alone).map(|step| Step { to: both(left, &step.to), ..*step }));
    let apparent = |side: &[Step], of: &Step| {
        let same = side.iter().filter(|step| step.action == of.action);
        same.map(|step| (step.passive == of.passive).then_some(step.rate)).sum::<Option<f64>>()
    };
    for a in ours.iter().filter(|step| !alone(step)) {
        for b in theirs.iter().filter(|b| b.action == a.action) {
            let (first, second) = (apparent(&ours, a)?, apparent(&theirs, b)?);
            let pace = match (a.passive, b.passive) {
                (true, false) => second,
                (false, true) => first,
                _ => first.min(second),
            };
            let (rate, passive) = (a.rate / first * b.rate / second * pace, a.passive && b.passive);
            all.push(Step { action: a.action, rate, passive, to: both(&a.to, &b.to) });
        }
    }
    Some(all)
}

fn count(process: &Process, state: usize) -> f64 {
    match process {
        Process::State(own) => f64::from(*own == state),
        Process::Both(left, _, right) => count(left, state) + count(right, state),
        Process::Hide(inner, _) => count(inner, state),
    }
}

/// The mean of each state's count and of each action's rate, at time 1.
fn solve(start: Process, definitions: &[Vec<Step>]) -> Option<Vec<f64>> {
    let (mut states, mut numbers, mut edges) =
        (vec![start.clone()], HashMap::from([(start, 0)]), Vec::new());
    let mut from = 0;
    while from < states.len() {
        for step in steps(&states[from], definitions)? {
            if step.passive || states.len() > 800 {
                return None;
            }
            let to = *numbers.entry(step.to.clone()).or_insert(states.len());
            states.extend((to == states.len()).then_some(step.to));
            edges.push((from, to, step.rate, step.action));
        }
        from += 1;
    }
    // Taylor's series, over 50 short steps.
    let mut chances: Vec<_> = (0..states.len()).map(|state| f64::from(state == 0)).collect();
    for _ in 0..50 {
        let mut term = chances.clone();
        for order in 1..24 {
            let mut next = vec![0.0; term.len()];
            for &(from, to, rate, _) in &edges {
                let flow = term[from] * rate / (50.0 * f64::from(order));
                next[from] -= flow;
                next[to] += flow;
            }
            chances.iter_mut().zip(&next).for_each(|(chance, more)| *chance += more);
            term = next;
        }
    }
    let counts = (0..STATES).map(|state| {
        states.iter().zip(&chances).map(|(process, chance)| chance * count(process, state)).sum()
    });
    let rates = (0..ACTIONS.len()).map(|action| {
        edges.iter().filter(|edge| edge.3 == action).map(|edge| chances[edge.0] * edge.2).sum()
    });
    Some(counts.chain(rates).collect())
}

fn definitions(dice: &mut Dice) -> (String, Vec<Vec<Step>>) {
    let passive: Vec<_> = (0..9).map(|_| dice.below(5) == 0).collect();
    let (mut text, mut all) = (String::new(), Vec::new());
    for state in 0..STATES {
        let (mut own, mut choices) = (Vec::new(), Vec::new());
        for _ in 0..=dice.below(3) {
            let (action, rate, to) =
                (dice.below(3), dice.pick(&[0.5, 1.0, 2.0, 3.0]), state / 3 * 3 + dice.below(3));
            let passive = passive[state / 3 * 3 + action];
            choices.push(format!(
                "({}, {rate}{}).S{to}",
                ACTIONS[action],
                if passive { " * infty" } else { "" }
            ));
            own.push(Step { action, rate, passive, to: Process::State(to) });
        }
        text += &format!("S{state} = {};\n", choices.join(" + "));
        all.push(own);
    }
    (text, all)
}

fn system(dice: &mut Dice, depth: usize) -> (String, Process) {
    if depth == 0 {
        let state = dice.below(STATES);
        return (format!("S{state}"), Process::State(state));
    }
    let lower = dice.pick(&[0, depth - 1, depth - 1]);
    let (text, inner) = system(dice, lower);
    let set: Vec<_> = (0..3).filter(|_| dice.below(2) == 0).collect();
    let names = set.iter().map(|&action| ACTIONS[action]).collect::<Vec<_>>().join(", ");
    match dice.below(8) {
        0 => {
            let hidden = dice.below(3);
            (format!("({text} / {{{}}})", ACTIONS[hidden]), Process::Hide(inner.into(), hidden))
        }
        kind @ 1..=3 => {
            let (copies, (set, names)) = (
                2 + dice.below(4 - depth),
                if kind == 1 { (set, names) } else { Default::default() },
            );
            let array = (1..copies).fold(inner.clone(), |all, _| {
                Process::Both(all.into(), set.clone(), inner.clone().into())
            });
            (format!("({text}[{copies}][{names}])"), array)
        }
        _ => {
            let (other, right) = system(dice, depth - 1);
            (format!("({text} <{names}> {other})"), Process::Both(inner.into(), set, right.into()))
        }
    }
}

#[test]
fn counting_components_agrees_with_following_each() {
    let (mut compared, mut refused) = (0, 0);
    for seed in 0..1500 {
        let mut dice = Dice::new(seed);
        let ((text, definitions), (equation, start)) =
            (definitions(&mut dice), system(&mut dice, 1 + seed as usize % 3));
        let Some(due) = solve(start, &definitions) else { continue };
        let text = text + &equation;
        let solved = Model::loader()
            .parse("model.pepa", &text)
            .and_then(|model| Chain::new(&model).until(1.0).points(2).solve());
        let measures = match solved {
            // A passive action without a partner is refused even if it turns out never to be enabled.
            Err(error) if error.code() == "E314" => {
                refused += 1;
                continue;
            }
            solved => solved.unwrap_or_else(|error| panic!("{text}\n{error}")).measures,
        };
        let states = (0..STATES).map(|state| (Quantity::Population, format!("S{state}")));
        for ((quantity, name), due) in
            states.chain(ACTIONS.map(|action| (Quantity::Throughput, action.into()))).zip(due)
        {
            let found = measures.get(quantity, &name).map_or(0.0, |measure| measure.value);
            assert!(
                (found - due).abs() < 1e-8,
                "{text}\nthe {quantity} of {name} is {found}, not {due}"
            );
        }
        compared += 1;
    }
    assert!(compared > 500 && refused < compared / 20, "{compared} and {refused}");
}
