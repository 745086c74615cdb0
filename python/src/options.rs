//! Keyword arguments, as settings of the library. Python checks which of them a command takes.

use paloma_gpu::{
    Algorithm, Chain, Closure, Device, Engine, Ensemble, Journal, Method, Model, Moments,
    Neighbourhood, Query, Sweep,
};
use serde::Deserialize;

/// Declares an enum that reads as the names on the command line, and converts to the library's.
macro_rules! names {
    ($name:ident for $target:ident: $($variant:ident = $text:literal),+) => {
        #[derive(Clone, Copy, Deserialize)]
        enum $name {
            $(#[serde(rename = $text)] $variant,)+
        }

        impl From<$name> for $target {
            fn from(name: $name) -> Self {
                match name {
                    $($name::$variant => Self::$variant,)+
                }
            }
        }
    };
}

names!(DeviceName for Device: Auto = "auto", Gpu = "gpu", Cpu = "cpu");
names!(MethodName for Method: Ssa = "ssa", Tau = "tau", Hybrid = "hybrid", Agents = "agents");
names!(AlgorithmName for Algorithm: Auto = "auto", Direct = "direct", Walkers = "walkers", Thinning = "thinning", Tree = "tree");
names!(ClosureName for Closure: Lognormal = "lognormal", Normal = "normal", LinearNoise = "lna");
names!(EngineName for Engine: Statistical = "statistical", Exact = "exact", Fluid = "fluid");
names!(ReachName for Neighbourhood: Auto = "auto", Unlimited = "unlimited");

#[derive(Clone, Copy, Deserialize)]
#[serde(untagged, expecting = "expected a number of hops, `auto` or `unlimited`")]
enum Reach {
    Hops(usize),
    Named(ReachName),
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    until: Option<f64>,
    points: Option<usize>,
    observe: Vec<String>,
    response: Vec<String>,
    sweep: Vec<(String, Vec<f64>)>,
    pub steady: bool,
    measures: bool,

    runs: Option<u64>,
    seed: Option<u64>,
    quantiles: Vec<f64>,
    prior: bool,
    warm_up: Option<f64>,
    device: Option<DeviceName>,
    adapter: Option<String>,
    threads: Option<usize>,
    method: Option<MethodName>,
    epsilon: Option<f64>,
    threshold: Option<u32>,
    algorithm: Option<AlgorithmName>,

    order: Option<usize>,
    closure: Option<ClosureName>,
    neighbourhood: Option<Reach>,
    distribution: bool,
    max_states: Option<usize>,

    properties: Vec<String>,
    engine: Option<EngineName>,
    agent: Option<String>,
    precision: Option<f64>,
    confidence: Option<f64>,
    passage: bool,
}

/// Calls each setter once for every value that its option has.
macro_rules! set {
    ($settings:expr; $($setter:ident($values:expr)),+) => {{
        let settings = $settings;
        $(let settings = $values.into_iter().fold(settings, |settings, value| settings.$setter(value));)+
        settings
    }};
}

impl Options {
    pub fn wants_measures(&self) -> bool {
        self.measures || !self.response.is_empty()
    }

    pub fn sweep(&self) -> Option<Sweep> {
        let over = |sweep: Sweep, (name, values): &(String, Vec<f64>)| {
            sweep.over(name, values.iter().copied())
        };
        (!self.sweep.is_empty()).then(|| self.sweep.iter().fold(Sweep::new(), over))
    }

    pub fn ensemble(&self, model: &Model, journal: Option<&Journal>) -> Ensemble {
        set!(Ensemble::new(model).quantiles(self.quantiles.iter().copied()).prior(self.prior);
            until(self.until), points(self.points), observe(&self.observe), response(&self.response),
            runs(self.runs), seed(self.seed), warm_up(self.warm_up), journal(journal),
            device(self.device.map(Into::into)), adapter(&self.adapter), threads(self.threads),
            method(self.method.map(Into::into)), epsilon(self.epsilon), threshold(self.threshold),
            algorithm(self.algorithm.map(Into::into)))
    }

    pub fn moments(&self, model: &Model) -> Moments {
        let reach = self.neighbourhood.map(|reach| match reach {
            Reach::Hops(hops) => Neighbourhood::Hops(hops),
            Reach::Named(name) => name.into(),
        });
        set!(Moments::new(model).measures(self.wants_measures());
            until(self.until), points(self.points), observe(&self.observe), response(&self.response),
            order(self.order), closure(self.closure.map(Into::into)), neighbourhood(reach))
    }

    pub fn chain(&self, model: &Model) -> Chain {
        set!(Chain::new(model).distributions(self.distribution);
            until(self.until), points(self.points), observe(&self.observe), response(&self.response),
            max_states(self.max_states))
    }

    pub fn query(&self, model: &Model, journal: Option<&Journal>) -> Query {
        set!(Query::new(model).simulation(|_| self.ensemble(model, journal)).passage(self.passage);
            property(&self.properties), engine(self.engine.map(Into::into)), agent(&self.agent),
            runs(self.runs), precision(self.precision), confidence(self.confidence),
            max_states(self.max_states))
    }
}
