//! Events, and comparisons with the time.

use super::*;
use crate::model::{Event, Trigger};

fn show_event(model: &PopulationModel, event: &Event) -> String {
    let trigger = match &event.trigger {
        Trigger::At(time) => format!("at {time:?}"),
        Trigger::Start | Trigger::Every(..) => unreachable!("SBML has no such event"),
        Trigger::When { condition, at_start } => {
            format!(
                "{} {}",
                if *at_start { "also at first" } else { "when" },
                show(model, condition)
            )
        }
    };
    let assignments = event.assignments.iter().map(|(id, value)| {
        format!(", {} = {}", model.populations[*id as usize].name, show(model, value))
    });
    trigger
        + &assignments.collect::<String>()
        + if event.reads_first { "" } else { ", reading late" }
}

fn check(table: &str) {
    check_reports(table, |text| match try_sbml(text, &[]) {
        Ok(Loaded { model, warnings, .. }) if warnings.is_empty() => model
            .events
            .iter()
            .map(|event| show_event(&model, event))
            .collect::<Vec<_>>()
            .join("; "),
        outcome => problems(outcome),
    });
}

#[test]
fn a_trigger_on_the_time_alone_fires_whenever_it_turns_true() {
    check(
        "
        event | when : (geq @time 25) | set X : 50 ==> at 25.0, X = 50
        event | when : (gt @time 25) ==> at 25.000000000000252
        event | when : (eq k @time) ==> at 3.0
        event | when : (leq 2 (divide (minus @time k) 60)) ==> at 123.0
        event | when : (leq (plus 8 (times -2 @time)) 0) ==> at 4.0
        event | when : (not (gt (minus 7 @time) 0)) ==> at 7.0
        event | when : (or (leq 1 @time 2) (geq @time 5)) ==> at 1.0; at 5.0
        event | when initialValue=false : (geq @time 0) ==> at 0.0
        event | when initialValue=false : (lt @time 5) ==> at 0.0
        event | when : (gt @time 0) ==> at 5e-324
        event e | when : (geq @time 0) ==> W111 1 the `<event>` of `e` never fires
        event | when : (geq @time !infinity) ==> W111 1 the `<event>` never fires
        event | set X : 1 ==> W111 1 the `<event>` never fires
        event | when : (geq @time 1) | delay : (minus k 3) ==> at 1.0
        function F : (lambda (bvar t) (geq t 2)); parameter hours; rule hours : (divide @time 60); event | when : (F hours) ==> at 120.0",
    );
    let model = sbml("event | when : (geq @time k)");
    assert!(model.parameters.iter().all(|parameter| parameter.schedule.is_none()));
    assert!(
        model.parameters.iter().any(|parameter| parameter.name == "k" && parameter.shapes_model)
    );
}

#[test]
fn a_trigger_on_amounts_is_watched() {
    check(
        "
        event | when : (gt X k) | set X : (minus X k) ==> when Less(k, #X), X = Sub(#X, k)
        event useValuesFromTriggerTime=false | when initialValue=false : (gt X 3) ==> also at first Less(3, #X), reading late
        event | when : (and (geq @time 25) (gt X 3)) ==> when And(time >= 25.0, Less(3, #X))
        species A hasOnlySubstanceUnits=false; event | when : (lt A 1) | set A : 2.5 ==> when Less(Div(#A, c), 1), A = Mul(2.5, c)",
    );
}

/// The first rate at a time.
fn rate_at(model: &mut PopulationModel, time: f64) -> f64 {
    for parameter in &mut model.parameters {
        let steps = parameter.schedule.iter().flat_map(|schedule| &schedule.steps);
        if let Some((_, value)) = steps.rev().find(|(from, _)| *from <= time) {
            parameter.value = value.as_number().unwrap();
        }
    }
    at_start(model, &model.transitions[0].rate)
}

#[test]
fn a_piecewise_law_follows_schedules() {
    let mut model = sbml(
        "parameter p; rule p : (piecewise (piece 1 (lt @time 2)) (piece k (leq 2 @time 5)) (otherwise 0));
        reaction r : (times p X); event | when : (geq @time 2)",
    );
    let rates = [0.0, 1.99, 2.0, 5.0, 5.01].map(|time| rate_at(&mut model, time));
    assert_eq!(rates, [10.0, 10.0, 30.0, 30.0, 0.0]);
    let clocks = model.parameters.iter().filter(|parameter| parameter.schedule.is_some());
    assert_eq!(clocks.map(|clock| clock.hidden).collect::<Vec<_>>(), [true, true]);
}

#[test]
fn a_parameter_that_events_set_to_constants_is_a_switch() {
    let text = "parameter first; initial first : k; reaction r : (times k X);
        event | when : (geq @time 1) | set k : 0.5;
        event | when : (gt X 20) | set k : (times 2 first);
        event | when : (lt X 5) | set k : -0";
    let model = try_sbml(text, &[("k", 4.0)]).unwrap().model;
    let mut counts = model.initial_counts();
    let mut rates = vec![model.transitions[0].rate.eval(&model.state(&counts))];
    for (switch, position) in model.events.iter().flat_map(|event| &event.assignments) {
        counts[*switch as usize] = at_start(&model, position) as u32;
        rates.push(model.transitions[0].rate.eval(&model.state(&counts)));
    }
    assert_eq!(rates, [40.0, 5.0, 80.0, 0.0]);
    assert_eq!(observed(&model, "all"), "X=10");
}

#[test]
fn priorities_and_lapsing_triggers_are_refused_where_they_could_matter() {
    check(
        "
        event | when : (geq @time 1) | priority : 1 | set X : 1; event | when : (geq @time 1) | priority : k | set X : 2 ==> at 1.0, X = 2; at 1.0, X = 1
        event | when : (geq @time 1) | priority : X | set X : 1; event | when : (geq @time 2) | priority : X | set X : 2 ==> at 1.0, X = 1; at 2.0, X = 2
        event | when persistent=false : (gt X 20) | priority : X | set X : 1 ==> when Less(20, #X), X = 1
        event a | when : (geq @time 1) | priority : 1 | set X : 1; event | when : (geq @time 1) | priority : 1 | set X : 2 ==> E309 1 the `<priority>` in the `<event>` of `a` is not supported
        event a | when : (geq @time 1) | priority : 1 | set X : 1; event | when : (lt X 2) | priority : 2 | set X : 2 ==> E309 1 the `<priority>` in the `<event>` of `a` is not supported
        event | when : (geq @time 1) | set X : 1; event b | when persistent=false : (gt X 20) ==> E309 2 `persistent=\"false\"` in the `<event>` of `b` is not supported",
    );
}

#[test]
fn a_clock_that_a_law_shares_with_an_event_is_not_written_as_a_constant() {
    let model = sbml(
        "reaction r : (piecewise (piece 50 (geq @time 1)) (otherwise 0)) | makes X;
        event | when : (geq @time 1) | set X : 5",
    );
    let text = crate::lang::print(&model).unwrap();
    assert!(text.contains("steps(0.0: 0, 1.0: 1)"), "{text}");
}
