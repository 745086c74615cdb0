//! One analysis at many values of some parameters. `docs/sweeps.md` has the method.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use indexmap::IndexMap;
use rustc_hash::FxHashSet;

use super::{Answers, Query};
use crate::diagnostics::{Code, Diagnostic, Error, Span, number, require};
use crate::ensemble::{Completed, Ensemble, Execution, LongRun, Progress, Statistics, sweep};
use crate::model::ParameterId;
use crate::sampling::check_sweep;
use crate::{Model, lang};

const MOST_POINTS: usize = 100_000;

/// Values for some parameters. Several calls give every combination, with the last changing fastest.
/// A point that is given twice is taken once.
///
/// All points have the same random numbers, so their differences are sharper than their errors suggest.
///
/// ```
/// use paloma_gpu::{Ensemble, Model, Moments, Sweep};
///
/// let model = Model::parse("param k = 1; species X; rule come: 0 -> X @ k; until 2;")?;
/// let sweep = Sweep::new().over("k", [1.0, 2.0, 5.0]);
/// let runs = sweep.ensemble(&Ensemble::new(&model).runs(1000))?;
/// let means = sweep.map(&model, |model| Moments::new(model).solve())?;
/// assert!((means.results[2].curves[0].mean[100] - 10.0).abs() < 1e-6 && runs.points[2] == [5.0]);
/// # Ok::<(), paloma_gpu::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Sweep {
    axes: Vec<Axis>,
}

/// What one call added.
#[derive(Clone, Debug)]
enum Axis {
    /// Each name with its place, if a file gave it, and their values in each row.
    Rows(Vec<(String, Option<Span>)>, Vec<Vec<f64>>),
    /// Only a model can say which of its columns are parameters. With the number of rows.
    File(Vec<lang::Column>, usize),
}

/// For each row, whether it repeats an earlier one.
fn repeats(rows: &[Vec<f64>]) -> Vec<bool> {
    let mut seen = FxHashSet::default();
    let bits = |row: &[f64]| Vec::from_iter(row.iter().map(|value| (value + 0.0).to_bits()));
    rows.iter().map(|row| !seen.insert(bits(row))).collect()
}

fn without<T>(items: Vec<T>, is_dropped: &[bool]) -> Vec<T> {
    items.into_iter().zip(is_dropped).filter(|item| !item.1).map(|item| item.0).collect()
}

/// A result for each point of a sweep.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Swept<T> {
    /// The model before any value was swept.
    pub model: Model,
    /// The parameters.
    pub names: Vec<String>,
    /// Their values at each point.
    pub points: Vec<Vec<f64>>,
    /// One for each point. To save memory, those of simulations refer to the model above.
    pub results: Vec<T>,
    /// For simulations: the seed, the last device and algorithm, and all events and time.
    pub execution: Option<Execution>,
}

impl<T> Swept<T> {
    fn settings(&self, point: usize) -> impl Iterator<Item = (&str, f64)> {
        self.names.iter().map(String::as_str).zip(self.points[point].iter().copied())
    }

    /// As in "where beta = 2".
    pub fn describe(&self, point: usize) -> String {
        let settings =
            self.settings(point).map(|(name, value)| format!("{name} = {}", number(value)));
        format!("where {}", settings.collect::<Vec<_>>().join(", "))
    }

    fn load(&self, point: usize) -> Result<Model, Error> {
        self.model.with(self.settings(point)).map_err(|error| error.within(&self.describe(point)))
    }

    /// For work whose result has all its samples.
    fn load_to_keep(&self, point: usize) -> Result<Model, Error> {
        let mut model = self.load(point)?;
        model.swept_points = self.points.len();
        Ok(model)
    }

    /// `workers` is how many points were taken at once.
    fn finish(
        self,
        results: Vec<T>,
        of: fn(&T) -> Option<&Execution>,
        began: Instant,
        workers: usize,
    ) -> Self {
        let all = results
            .iter()
            .filter_map(of)
            .fold(None, |earlier, one| Some(one.clone().after(earlier)));
        let is_repeat = repeats(&self.points);
        Self {
            execution: all.map(|all| Execution {
                elapsed: began.elapsed(),
                threads: all.threads.map(|each| each * workers),
                ..all
            }),
            results: without(results, &is_repeat),
            points: without(self.points, &is_repeat),
            ..self
        }
    }
}

fn repeat_warning(names: &[(String, Option<Span>)], rows: &[Vec<f64>]) -> Option<Diagnostic> {
    let is_repeat = repeats(rows);
    let first = &rows[is_repeat.iter().position(|&is_repeat| is_repeat)?];
    let settings =
        names.iter().zip(first).map(|(it, &value)| format!("{} = {}", it.0, number(value)));
    let others = match is_repeat.iter().filter(|&&is_repeat| is_repeat).count() - 1 {
        0 => String::new(),
        more => format!(", and has {more} more such repeats"),
    };
    let message = format!("the sweep repeats {}{others}", Vec::from_iter(settings).join(", "));
    let warning =
        names[0].1.iter().fold(Diagnostic::new(Code::RepeatedPoint, message), Diagnostic::at);
    Some(
        warning.with_help(
            "each point is taken once, since a repeat would have the same random numbers",
        ),
    )
}

impl Sweep {
    /// Over nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a parameter with these values.
    pub fn over(mut self, name: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Self {
        let rows = values.into_iter().map(|value| vec![value]).collect();
        self.axes.push(Axis::Rows(vec![(name.into(), None)], rows));
        self
    }

    /// Adds the parameters that a CSV file's header names, with the values of each of its rows.
    /// Other columns are passed over.
    pub fn over_rows(mut self, path: impl AsRef<Path>) -> Result<Self, Error> {
        let (columns, rows) = lang::points(path.as_ref())?;
        self.axes.push(Axis::File(columns, rows));
        Ok(self)
    }

    /// How many points there are. A file's rows all count until the sweep is [`checked`](Self::checked).
    pub fn points(&self) -> usize {
        self.product(|rows| repeats(rows).into_iter().filter(|is_repeat| !is_repeat).count())
    }

    fn product(&self, count: fn(&[Vec<f64>]) -> usize) -> usize {
        let sizes = self.axes.iter().map(|axis| match axis {
            Axis::Rows(_, rows) => count(rows),
            Axis::File(_, rows) => *rows,
        });
        sizes.fold(1, usize::saturating_mul)
    }

    /// Holds it against a model, as every analysis does. Gives it with its files' columns matched to
    /// parameters, and with warnings of columns that are passed over and of repeated points.
    pub fn checked(&self, model: &Model) -> Result<(Self, Vec<Diagnostic>), Error> {
        require(
            !self.axes.is_empty() && (1..=MOST_POINTS).contains(&self.product(<[_]>::len)),
            "a sweep must have from 1 to 100,000 points",
        )?;
        let known: Vec<_> = model.parameters().map(|parameter| parameter.0).collect();
        let (mut axes, mut swept, mut warnings) = (Vec::new(), FxHashSet::default(), Vec::new());
        for axis in &self.axes {
            let (names, rows): (Vec<_>, Vec<Vec<_>>) = match axis {
                Axis::Rows(names, rows) => (names.clone(), rows.clone()),
                Axis::File(columns, rows) => {
                    let columns = lang::swept_columns(columns, &known, &mut warnings)?;
                    let row = |at: usize| columns.iter().map(|column| column.1[at]).collect();
                    let rows = (0..*rows).map(row).collect();
                    (columns.into_iter().map(|(it, _)| (it.name, Some(it.span))).collect(), rows)
                }
            };
            for (name, span) in &names {
                let error = match () {
                    () if !known.contains(&name.as_str()) => {
                        lang::unknown_parameter(name, &known, None)
                    }
                    () if !swept.insert(name.clone()) => {
                        Diagnostic::new(Code::BadSetting, format!("`{name}` is swept twice"))
                    }
                    () => continue,
                };
                return Err(span.iter().fold(error, Diagnostic::at).into());
            }
            warnings.extend(repeat_warning(&names, &rows));
            axes.push(Axis::Rows(names, rows));
        }
        Ok((Self { axes }, warnings))
    }

    /// Without results yet. `runs` are the settings of a simulation.
    fn lay_out<T>(&self, model: &Model, runs: Option<&Ensemble>) -> Result<Swept<T>, Error> {
        let (mut names, mut points) = (Vec::new(), vec![Vec::new()]);
        for axis in self.checked(model)?.0.axes {
            let Axis::Rows(own, rows) = axis else { unreachable!("a check reads the files") };
            names.extend(own.into_iter().map(|name| name.0));
            let extend = |point| rows.iter().map(move |row: &Vec<f64>| [point, &row[..]].concat());
            points = points.iter().map(Vec::as_slice).flat_map(extend).collect();
        }
        // Older journals hold the runs of repeated points too. Those are dropped from the results.
        let is_repeat = repeats(&points);
        if is_repeat.contains(&true)
            && runs.is_none_or(|runs| runs.recorder().adopts("distinct points"))
        {
            points = without(points, &is_repeat);
        }
        Ok(Swept { model: model.clone(), names, points, results: Vec::new(), execution: None })
    }

    /// Calls `analyse` with the model at each point, until it fails.
    pub fn map<T>(
        &self,
        model: &Model,
        mut analyse: impl FnMut(&Model) -> Result<T, Error>,
    ) -> Result<Swept<T>, Error> {
        let swept = self.lay_out(model, None)?;
        let one = |point| {
            analyse(&swept.load_to_keep(point)?)
                .map_err(|error| error.within(&swept.describe(point)))
        };
        Ok(Swept { results: (0..swept.points.len()).map(one).collect::<Result<_, _>>()?, ..swept })
    }

    /// As [`Ensemble::run`] at each point. On a GPU, points of one shape share their dispatches.
    pub fn ensemble(&self, ensemble: &Ensemble) -> Result<Swept<Statistics>, Error> {
        self.ensemble_with(ensemble, |_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`Ensemble::run_with`].
    pub fn ensemble_with(
        &self,
        ensemble: &Ensemble,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Swept<Statistics>, Error> {
        let (swept, began) = (self.lay_out(ensemble.model(), Some(ensemble))?, Instant::now());
        let (ensemble, model) = (ensemble.clone().seeded(), &swept.model.ir);
        let cells = ensemble.cells(ensemble.observables(&swept.load(0)?)?.len());
        check_sweep(swept.points.len(), cells)?;
        let id = |name: &String| {
            model
                .parameters
                .iter()
                .position(|one| one.name == *name && !one.hidden)
                .unwrap_or_default() as ParameterId
        };
        let (shaping, free): (Vec<_>, Vec<_>) = swept
            .names
            .iter()
            .map(id)
            .enumerate()
            .partition(|(_, id)| model.parameters[*id as usize].shapes_model);
        let mut shapes = IndexMap::<Vec<u64>, Vec<usize>>::new();
        for (point, values) in swept.points.iter().enumerate() {
            shapes
                .entry(shaping.iter().map(|(place, _)| values[*place].to_bits()).collect())
                .or_default()
                .push(point);
        }

        let (mut results, mut done) = (vec![None; swept.points.len()], Progress::default());
        let mut is_done = vec![false; results.len()];
        for points in shapes.values().filter(|points| points.len() > 1 && !free.is_empty()) {
            let first = ensemble.of(&swept.load(points[0])?);
            let most =
                sweep::points_per_batch(&first, points.len(), &mut |now| watch(now.after(done)))?;
            let Some(most) = most else { continue };
            let (ids, mut alike) = (Vec::from_iter(free.iter().map(|free| free.1)), Vec::new());
            for &point in points {
                alike.extend(
                    swept.load(point)?.ir.has_shape_of(&first.model().ir, &ids).then_some(point),
                );
            }
            for points in alike.chunks(most) {
                let values = free.iter().map(|&(place, id)| {
                    (id, points.iter().map(|&point| swept.points[point][place]).collect())
                });
                let found =
                    sweep::run_batch(&first, values.collect(), &mut |now| watch(now.after(done)));
                let found = match found? {
                    Some(Completed::Whole(found)) => found,
                    Some(Completed::Shard) => Vec::new(),
                    None => break,
                };
                points.iter().for_each(|&point| is_done[point] = true);
                for (&point, statistics) in points.iter().zip(found) {
                    done = done.after(Progress::of(statistics.runs, statistics.execution.events));
                    results[point] = Some(Statistics { model: swept.model.clone(), ..statistics });
                }
            }
        }
        let rest: Vec<_> = (0..results.len()).filter(|&point| !is_done[point]).collect();
        let run = |place: usize,
                   ensemble: &Ensemble,
                   watch: &mut dyn FnMut(Progress) -> ControlFlow<()>| {
            let found = ensemble
                .transient(watch)
                .map_err(|error| error.within(&swept.describe(rest[place])))?;
            let Completed::Whole(found) = found else { return Ok((0, None)) };
            Ok((found.execution.events, Some(Statistics { model: swept.model.clone(), ..found })))
        };
        let found = sweep::run_each(
            &ensemble,
            rest.len(),
            |place| swept.load(rest[place]),
            run,
            &mut |now| watch(now.after(done)),
        )?;
        rest.iter().zip(found).for_each(|(&point, found)| results[point] = found);
        let (workers, results) =
            (sweep::workers_for(&ensemble, rest.len()), results.into_iter().flatten().collect());
        let finish = || swept.finish(results, |found| Some(&found.execution), began, workers);
        ensemble.recorder().complete(finish).into_result()
    }

    /// As [`Ensemble::steady`] at each point.
    pub fn steady(&self, ensemble: &Ensemble) -> Result<Swept<LongRun>, Error> {
        self.steady_with(ensemble, |_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`Ensemble::run_with`].
    pub fn steady_with(
        &self,
        ensemble: &Ensemble,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Swept<LongRun>, Error> {
        let (swept, began) = (self.lay_out(ensemble.model(), Some(ensemble))?, Instant::now());
        let run = |point: usize,
                   ensemble: &Ensemble,
                   watch: &mut dyn FnMut(Progress) -> ControlFlow<()>| {
            let found =
                ensemble.long_run(watch).map_err(|error| error.within(&swept.describe(point)))?;
            let Completed::Whole(found) = found else { return Ok((0, None)) };
            Ok((found.execution.events, Some(LongRun { model: swept.model.clone(), ..found })))
        };
        let ensemble = &ensemble.clone().seeded();
        let results = sweep::run_each(
            ensemble,
            swept.points.len(),
            |point| swept.load(point),
            run,
            &mut watch,
        )?;
        let (workers, results) =
            (sweep::workers_for(ensemble, results.len()), results.into_iter().flatten().collect());
        let finish = || swept.finish(results, |found| Some(&found.execution), began, workers);
        ensemble.recorder().complete(finish).into_result()
    }

    /// As [`Query::run`] at each point.
    pub fn query(&self, query: &Query) -> Result<Swept<Answers>, Error> {
        self.query_with(query, |_| ControlFlow::Continue(()))
    }

    /// The same, with a `watch` as in [`Ensemble::run_with`].
    pub fn query_with(
        &self,
        query: &Query,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Swept<Answers>, Error> {
        let query = query.clone().simulation(|runs| runs.seeded().repeated(self.points()));
        let (began, mut done) = (Instant::now(), Progress::default());
        let (swept, mut results) =
            (self.lay_out(query.model(), Some(query.ensemble()))?, Vec::new());
        for point in 0..swept.points.len() {
            let found =
                query.of(&swept.load_to_keep(point)?).answer_all(&mut |now| watch(now.after(done)));
            let found = found.map_err(|error| error.within(&swept.describe(point)))?;
            let Completed::Whole(found) = found else { continue };
            done.runs += found.answers.iter().filter_map(|answer| answer.runs).sum::<u64>();
            done.events += found.execution.as_ref().map_or(0, |execution| execution.events);
            done.due = done.runs as f64 * swept.points.len() as f64 / (point + 1) as f64;
            results.push(Answers { model: query.model().clone(), ..found });
        }
        let finish = || swept.finish(results, |found| found.execution.as_ref(), began, 1);
        query.ensemble().recorder().complete(finish).into_result()
    }
}
