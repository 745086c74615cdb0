//! Models whose distributions at time 1 have closed forms, for every kind of kernel.

use crate::ensemble::Probe;
use crate::{Algorithm, Method, Series};

/// The first, second and fourth cumulants of a count.
#[derive(Clone, Copy, Debug)]
pub(super) struct Law([f64; 3]);

impl Law {
    fn poisson(mean: f64) -> Self {
        Self([mean; 3])
    }

    fn binomial(trials: f64, chance: f64) -> Self {
        let variance = trials * chance * (1.0 - chance);
        Self([trials * chance, variance, variance * (1.0 - 6.0 * chance * (1.0 - chance))])
    }

    /// The births of a Yule process from `founders`, each of whom is still alone with this chance.
    fn negative_binomial(founders: f64, chance: f64) -> Self {
        let variance = founders * (1.0 - chance) / (chance * chance);
        Self([variance * chance, variance, variance * (1.0 + 6.0 * variance / founders)])
    }

    /// The listeners who miss all of a Poisson number of broadcasts, each heard with this chance.
    fn survivors(listeners: f64, broadcasts: f64, chance: f64) -> Self {
        // The factorial moments, and from those the plain ones.
        let [f1, f2, f3, f4] = [1, 2, 3, 4].map(|order| {
            let choices: f64 = (0..order).map(|taken| listeners - f64::from(taken)).product();
            choices * (broadcasts * ((1.0 - chance).powi(order) - 1.0)).exp()
        });
        let (m2, m3, m4) = (f2 + f1, f3 + 3.0 * f2 + f1, f4 + 6.0 * f3 + 7.0 * f2 + f1);
        let variance = m2 - f1 * f1;
        let fourth = m4 - 4.0 * f1 * m3 + 6.0 * f1 * f1 * m2 - 3.0 * f1.powi(4);
        Self([f1, variance, fourth - 3.0 * variance * variance])
    }

    /// The series' last mean and variance, beside this law's.
    pub fn probes(self, series: &Series, runs: u64) -> [Probe; 2] {
        let (Self([mean, variance, cumulant]), last) = (self, series.mean.len() - 1);
        let probe = |what: &str, found, expected, variance_of_one: f64| Probe {
            name: format!("{what} of {}", series.name),
            found,
            expected,
            stderr: (variance_of_one / runs as f64).sqrt(),
        };
        let variance_of_square = cumulant + 2.0 * variance * variance;
        [
            probe("mean", series.mean[last], mean, variance),
            probe("variance", series.sd[last].powi(2), variance, variance_of_square),
        ]
    }
}

pub(super) struct Case {
    pub text: &'static str,
    pub kernels: &'static [(Method, Algorithm)],
    /// By observable.
    pub laws: Vec<(&'static str, Law)>,
}

/// The length of a fixed step.
pub(super) const STEP: f64 = 0.125;

const DIRECT: (Method, Algorithm) = (Method::Ssa, Algorithm::Direct);
const WALKERS: (Method, Algorithm) = (Method::Ssa, Algorithm::Walkers);
const THINNING: (Method, Algorithm) = (Method::Ssa, Algorithm::Thinning);
const TREE: (Method, Algorithm) = (Method::Ssa, Algorithm::Tree);
const TAU: (Method, Algorithm) = (Method::Tau, Algorithm::Thinning);
const BINOMIAL: (Method, Algorithm) = (Method::Binomial, Algorithm::Auto);

/// Independent parts: a queue, a Yule process, decay through an enzyme and at a saturating rate,
/// and arrivals on a schedule. An event sets the enzyme's count, so that it is no constant.
const NETWORK: &str = "param demand = steps(0: 4, 0.5: 20);
    species queue, parents = 5, births, substrate = 30, enzyme = 2, target = 30, arrivals;
    rule join: 0 -> queue @ 20;
    rule leave: queue -> 0 @ 2 * #queue;
    rule split: parents -> 2 parents + births @ #parents;
    rule digest: substrate + enzyme -> enzyme @ 0.2 * #substrate * #enzyme;
    rule repress: target -> 0 @ #target * #enzyme / (2 + #enzyme);
    rule arrive: 0 -> arrivals @ demand;
    at 0.5: enzyme = 6;";

const RING: &str = "space ring(8);
    agent Walker(l) = for k in neighbours(l): (step, 1.5).Walker(k);
    init Walker(0) = 40;
    observe home = #Walker(0), opposite = #Walker(4);";

/// The idle never run out, so each call is taken with the same chance.
const MESSAGES: &str = "agent Tower = !(alarm, 5)@IR{all}.Tower + !!(call, 30)@IR{all}.Tower;
    agent Asleep = ?(alarm, 0.1)@Pr{1}.nil;
    agent Idle = ??(call, 0.5)@Wt{1}.Busy;
    agent Busy;
    init Tower = 1, Asleep = 50, Idle = 1000;
    observe asleep = #Asleep, busy = #Busy;";

/// Fixed steps are exact here. The stock falls so slowly that the bias of `tau`, which grows with the
/// square of its change in a leap, stays far below a standard error.
const LEAPS: &str = "species stock = 1e6, spent, lost, flood, trickle;
    rule spend: stock -> spent @ 0.02 * #stock;
    rule lose: stock -> lost @ 1e-5 * #stock;
    rule pour: 0 -> flood @ 1e5;
    rule drip: 0 -> trickle @ 4;";

pub(super) fn cases() -> [Case; 4] {
    let lasting = |hazard: f64| (-hazard).exp();
    // By the eigenvectors of the ring, which are waves.
    let moved = |steps: f64| {
        let angles = (0..8).map(|wave| f64::from(wave) * std::f64::consts::TAU / 8.0);
        angles.map(|angle| (steps * angle).cos() * lasting(3.0 * (1.0 - angle.cos())) / 8.0).sum()
    };
    let exit = |rate: f64| Law::binomial(1e6, (1.0 - lasting(0.02001)) * rate / 0.02001);
    let network = vec![
        ("queue", Law::poisson(10.0 * (1.0 - lasting(2.0)))),
        ("births", Law::negative_binomial(5.0, lasting(1.0))),
        ("substrate", Law::binomial(30.0, lasting(0.2 * (2.0 + 6.0) / 2.0))),
        ("target", Law::binomial(30.0, lasting((2.0 / 4.0 + 6.0 / 8.0) / 2.0))),
        ("arrivals", Law::poisson(12.0)),
    ];
    let ring = vec![
        ("home", Law::binomial(40.0, moved(0.0))),
        ("opposite", Law::binomial(40.0, moved(4.0))),
    ];
    let messages = vec![("asleep", Law::survivors(50.0, 5.0, 0.1)), ("busy", Law::poisson(15.0))];
    let leaps = vec![
        ("spent", exit(0.02)),
        ("lost", exit(1e-5)),
        ("flood", Law::poisson(1e5)),
        ("trickle", Law::poisson(4.0)),
    ];
    [
        Case { text: NETWORK, kernels: &[DIRECT, THINNING, TREE], laws: network },
        Case { text: RING, kernels: &[WALKERS], laws: ring },
        Case { text: MESSAGES, kernels: &[THINNING, TREE], laws: messages },
        Case { text: LEAPS, kernels: &[TAU, BINOMIAL], laws: leaps },
    ]
}
