//! Properties, on all three engines.

mod agents;
mod estimates;
mod known_answers;
mod refusals;

use paloma_gpu::{Answer, Engine, Error, Model, Query};

use crate::engines::{ALGORITHMS, DEVICES, LIMIT};

fn query(model: &str, property: &str) -> Query {
    Query::new(&Model::parse(model).unwrap()).property(property).simulation(|runs| runs.seed(1))
}

fn only(query: &Query) -> Answer {
    query.run().unwrap().answers.remove(0)
}

fn exactly(query: &Query) -> f64 {
    only(&query.clone().engine(Engine::Exact)).value
}

fn refusal(query: &Query) -> Error {
    query.run().unwrap_err()
}

/// The answers on each device, with each algorithm that takes the model and all its properties.
fn on_every_engine(query: &Query) -> Vec<(String, Vec<Answer>)> {
    let engines =
        DEVICES.into_iter().flat_map(|device| ALGORITHMS.map(|algorithm| (device, algorithm)));
    let answers = engines.filter_map(|(device, algorithm)| {
        match query.clone().simulation(|runs| runs.device(device).algorithm(algorithm)).run() {
            Err(error) if error.code() == "E405" => None,
            found => Some((format!("{device} {algorithm}"), found.unwrap().answers)),
        }
    });
    answers.collect()
}

fn is_near(estimate: &Answer, due: f64) -> bool {
    (estimate.value - due).abs() <= LIMIT * estimate.stderr.unwrap() + 3e-6 * due.abs()
}

fn assert_near(estimate: &Answer, due: f64, context: &str) {
    assert!(is_near(estimate, due), "{context}: {estimate:?}, against {due}");
}
