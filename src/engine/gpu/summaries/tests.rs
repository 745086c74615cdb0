//! The device's summaries beside those that plain arithmetic finds from the samples.

use std::collections::BTreeMap;

use dashu_int::IBig;

use super::super::{Settings, simulate};
use super::*;
use crate::compile::{Algorithm, Program};
use crate::engine::{Fault, Job, Observer, WantedSummaries};

/// Small counts, which are often equal or 0, and large ones that seldom are.
const MODEL: &str = "param level = steps(0: 0.1, 0.4: -7, 0.8: 1e30); species A, B, C, D;
    rule a: 0 -> A @ 2; rule b: 0 -> B @ 3; rule c: 0 -> 1000003 C + D @ 40; rule d: 0 -> 9973 D + C @ 70;";

/// Of each cell: its shift, its bins, and its sums in units of 2^-1000.
type Found = BTreeMap<[usize; 2], (u32, Vec<(u64, u64)>, [IBig; 2])>;

/// Keeps the summaries, or else the values of the samples.
struct Keeper<'a> {
    job: &'a Job<'a>,
    takes_summaries: bool,
    summaries: Vec<Summary>,
    values: BTreeMap<[usize; 2], Vec<f64>>,
}

impl Observer for Keeper<'_> {
    fn wants_samples(&self) -> bool {
        true
    }

    fn observe(&mut self, run: u64, first_point: usize, cells: &[u32]) -> Result<(), Fault> {
        let columns = &self.job.program.columns;
        for (point, row) in (first_point..).zip(cells.chunks(columns.len())) {
            for (id, reading) in columns.readings.iter().enumerate() {
                let value = match reading.line {
                    Some((column, _)) => row[column].into(),
                    None => self.job.reading(run, point, id, row)?,
                };
                self.values.entry([point, id]).or_default().push(value + 0.0);
            }
        }
        Ok(())
    }

    fn wanted_summaries(&self) -> Option<WantedSummaries> {
        let observables = (0..self.job.program.columns.readings.len()).collect();
        self.takes_summaries.then_some(WantedSummaries { observables, has_histograms: true })
    }

    fn add_summary(&mut self, summary: Summary) {
        self.summaries.push(summary);
    }
}

fn exactly(digits: IBig, exponent: i32) -> IBig {
    digits << (1000 + exponent) as usize
}

fn of_device(summaries: Vec<Summary>) -> Found {
    let cell = |Summary { point, observable, sums, shift, bins, .. }| {
        let mut bins = Vec::from_iter(bins.iter().map(|bin| (bin.0.to_bits(), bin.1)));
        bins.sort_unstable();
        let total =
            |terms: Vec<(i64, i32)>| terms.iter().map(|it| exactly(it.0.into(), it.1)).sum();
        ([point, observable], (shift, bins, sums.map(total)))
    };
    summaries.into_iter().map(cell).collect()
}

fn of_host(values: BTreeMap<[usize; 2], Vec<f64>>, program: &Program) -> Found {
    let cell = |(cell, mut values): ([usize; 2], Vec<f64>)| {
        values.sort_by(f64::total_cmp);
        let bins = |shift| values.chunk_by(move |a, b| (a.to_bits() ^ b.to_bits()) >> shift == 0);
        let shift = (0u32..).find(|&shift| bins(shift).count() <= MOST_BINS).unwrap();
        let mut bins = Vec::from_iter(bins(shift).map(|bin| (bin[0].to_bits(), bin.len() as u64)));
        bins.sort_unstable();
        let is_summed = |it: &&f64| **it != 0.0 && program.columns.readings[cell[1]].line.is_none();
        let sums = [1, 2].map(|power| {
            let term = |&value: &f64| {
                let (digits, exponent, sign) = num_traits::Float::integer_decode(value);
                exactly((IBig::from(digits) * sign).pow(power), power as i32 * i32::from(exponent))
            };
            values.iter().filter(is_summed).map(term).sum()
        });
        (cell, (shift, bins, sums))
    };
    values.into_iter().map(cell).collect()
}

/// What the device finds for one batch, and what the host does.
fn both(gpu: &Gpu, observed: &[String], runs: u64) -> [Found; 2] {
    let model = crate::Model::parse(MODEL).unwrap().ir;
    let observed =
        Vec::from_iter((0..).zip(observed).map(|(id, it): (u32, _)| format!("o{id}={it}")));
    let observables = crate::lang::observables(&model, &observed).unwrap();
    let program = Program::compile(&model, observables, Algorithm::Direct, None).unwrap();
    let times = &[0.0, 0.5, 1.0];
    let due_events = program.events.due_events(times).unwrap();
    let job = &Job { runs: 0..runs, batch: Some(runs), ..Job::new(&program, times, &due_events) };
    let [device, host] = [true, false].map(|takes_summaries| {
        let new =
            || Keeper { job, takes_summaries, summaries: Vec::new(), values: BTreeMap::new() };
        simulate(job, gpu, Settings::default(), new).unwrap().observers.remove(0)
    });
    assert!(device.summaries.is_empty() != device.values.is_empty());
    [of_device(device.summaries), of_host(host.values, &program)]
}

fn assert_same(observed: &[String], runs: u64) -> Found {
    let [device, host] = both(&Gpu::open(None, true).unwrap(), observed, runs);
    assert_eq!(device.len(), host.len(), "the host took over");
    for (cell, found) in &device {
        assert!(*found == host[cell], "{} at time {}", observed[cell[1]], cell[0]);
    }
    device
}

#[test]
fn every_operation_gives_the_bits_of_the_host() {
    let pairs = [
        ["#A", "(#B + 1)"],
        ["(0.1 * #A - 0.3)", "(0.3 * #B / 3 - 0.75)"],
        ["(0.1 * #A * 3)", "(0.3 * (#B + 1))"],
        ["(#C / 7 - 5e6)", "(-1e-9 * #D - 1e-17)"],
        ["(#C * #D * 1e4)", "(#D * #C * 1e4 + #A + 1)"],
        ["(1e20 / (#D + 1))", "(1e-3 * (#C + 3))"],
    ];
    let signs = ["+", "-", "*", "/", "%", "<", "<=", "==", "!=", "and", "or"];
    let mut observed = Vec::new();
    for [a, b] in pairs {
        observed.extend(signs.map(|sign| format!("{a} {sign} {b}")));
        observed.extend(["min", "max"].map(|name| format!("{name}({a}, {b})")));
        observed.extend(["floor", "ceil", "abs", "-", "not "].map(|name| format!("{name}({a})")));
        observed.extend([format!("sqrt(abs({b}))"), format!("({a} / {b})^2 / (1 + {a}^2)")]);
    }
    let others = [
        "#A / #A",
        "(#A - 2)^#B",
        "floor(0.29 * #A * 100) + ceil(-0.07 * #B * 100)",
        "if #A > 0 then #B / #A else #C",
        "#A == 0 or 1 / #A > 0.4",
        "#A > 0 and 1 / #A > 0.4",
        "level * #A * #B",
        "sum(for k in 1..40: k / (k + #D))",
        "3 - #C",
    ];
    observed.extend(others.map(String::from));
    assert_same(&observed, MOST_BINS as u64);
}

#[test]
fn many_values_share_as_few_bins_as_on_the_host() {
    let observed = ["#A", "#C * #D", "(#C - 4e7) / (#D + #A + 1)", "#C + #D + #B"];
    let found = assert_same(&observed.map(String::from), 30_000);
    assert!(found.values().filter(|(shift, ..)| *shift > 0).count() >= 2);
}

#[test]
fn the_host_takes_what_the_device_cannot_match() {
    let gpu = Gpu::open(None, true).unwrap();
    let deep = (0..20).fold("#A".to_owned(), |inner, _| format!("#B / (1 + {inner})"));
    for observed in
        ["log(1 + #A)", "#A^0.5", "(#A / 7)^3", "min(1, 1 / #A)", "1e60 * #A * #B", &deep]
    {
        let [device, host] = both(&gpu, &[observed.into()], MOST_BINS as u64);
        assert_eq!((device.len(), host.len()), (0, 3), "{observed}");
    }
}
