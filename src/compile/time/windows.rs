//! Divides the pieces into *windows*, over each of which interval arithmetic bounds every signal
//! closely.

use std::f64::consts::FRAC_PI_2;

use super::Instant;
use crate::diagnostics::{Code, Diagnostic, Span, rounded};
use crate::model::expr::{Binary, Interval, Unary};
use crate::model::{Expr, PopulationModel};

/// A window that is shorter than this share of the whole time is not divided.
const SHORTEST: f64 = 1e-13;
/// Beyond the pieces. Bounds are valid however loose they are, so they get fewer than means do.
const MOST_FOR_BOUNDS: usize = 1 << 14;
const MOST_FOR_MEANS: usize = 1 << 18;
const MOST_FOR_CLOSE_BOUNDS: usize = 16;
/// The share of a signal's integral by which the bounds that are thinned may lie apart.
const LOOSE_SLACK: f64 = 0.5;
const CLOSE_SLACK: f64 = 0.15;
/// A pulse below this share of its formula's size is not looked for.
const FAINTEST: f64 = 1e-7;
/// The nodes of three-point Gauss-Legendre quadrature on [0, 1], with their weights.
const GAUSS: [(f64, f64); 3] = [
    (0.112_701_665_379_258_3, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_741_7, 5.0 / 18.0),
];
const PANELS: u32 = 4;

#[derive(Clone, Copy)]
pub(super) struct Window {
    pub from: f64,
    pub to: f64,
    piece: usize,
}

pub(super) struct Windows<'a> {
    model: &'a PopulationModel,
    pub all: Vec<Window>,
    pieces: usize,
    end: f64,
    /// The shortest that a signal's pace has called for, as a share of its time.
    pub finest: f64,
}

impl Window {
    pub fn middle(self) -> f64 {
        self.from.midpoint(self.to)
    }

    pub fn length(self) -> f64 {
        self.to - self.from
    }

    pub fn within(self, from: f64, to: f64) -> Self {
        Self { from: self.from.max(from), to: self.to.min(to), ..self }
    }

    fn halves(self) -> [Self; 2] {
        [Self { to: self.middle(), ..self }, Self { from: self.middle(), ..self }]
    }
}

fn too_fast(span: &Span) -> Diagnostic {
    Diagnostic::new(Code::OverLimit, "this changes with time too often to be followed")
        .at(span)
        .with_help("end sooner, or use `ensemble --method ssa`")
}

impl<'a> Windows<'a> {
    /// One for each piece.
    pub fn new(model: &'a PopulationModel, pieces: &[f64], end: f64) -> Self {
        let window = |(piece, &from): (usize, &f64)| Window {
            from,
            to: pieces.get(piece + 1).copied().unwrap_or(end.max(from)),
            piece,
        };
        Self {
            model,
            all: pieces.iter().enumerate().map(window).collect(),
            pieces: pieces.len(),
            end,
            finest: 1.0,
        }
    }

    pub fn value(&self, signal: &Expr, window: Window, time: f64) -> f64 {
        signal.eval(&Instant(self.model, window.piece, time))
    }

    pub fn interval(&self, signal: &Expr, window: Window) -> Interval {
        signal.eval(&Instant(self.model, window.piece, Interval::new(window.from, window.to)))
    }

    /// Where intervals cannot bound it, the window is so short that its ends do.
    pub fn range(&self, signal: &Expr, window: Window) -> Interval {
        Some(self.interval(signal, window)).filter(|range| range.finite()).unwrap_or_else(|| {
            let ends = [window.from, window.to].map(|time| self.value(signal, window, time));
            let [low, high] = [f64::min, f64::max].map(|extreme| extreme(ends[0], ends[1]));
            if low.is_nan() { Interval::new(0.0, 0.0) } else { Interval::new(low, high) }
        })
    }

    pub fn integral(&self, signal: &Expr, window: Window) -> f64 {
        let step = window.length() / f64::from(PANELS);
        let nodes = (0..PANELS)
            .flat_map(|panel| GAUSS.map(|(node, weight)| (f64::from(panel) + node, weight)));
        let terms = nodes
            .map(|(node, weight)| weight * self.value(signal, window, window.from + node * step));
        step * terms.filter(|term| !term.is_nan()).sum::<f64>()
    }

    fn is_divisible(&self, window: Window) -> bool {
        window.length() > SHORTEST * self.end
    }

    /// Halves those that are picked, by their numbers. False if there is none.
    fn halve(&mut self, is_picked: impl Fn(&Self, usize) -> bool) -> bool {
        let mut all = Vec::new();
        for (at, &window) in self.all.iter().enumerate() {
            match self.is_divisible(window) && is_picked(self, at) {
                true => all.extend(window.halves()),
                false => all.push(window),
            }
        }
        std::mem::replace(&mut self.all, all).len() < self.all.len()
    }

    /// Makes a window start at each of these rising times.
    pub fn cut_at(&mut self, times: &[f64]) {
        let mut all = Vec::new();
        for &(mut window) in &self.all {
            let inner = times[times.partition_point(|&time| time <= window.from)..].iter();
            for &time in inner.take_while(move |&&time| time < window.to) {
                all.push(Window { to: time, ..window });
                window.from = time;
            }
            all.push(window);
        }
        self.all = all;
    }

    /// Refuses a signal that is unbounded or undefined before the end.
    pub fn bound(&mut self, signal: &Expr, span: &Span) -> Result<(), Diagnostic> {
        let mut rest = std::mem::take(&mut self.all);
        rest.reverse();
        while let Some(window) = rest.pop() {
            if !self.interval(signal, window).finite() {
                if self.all.len() > self.pieces + MOST_FOR_MEANS {
                    return Err(too_fast(span));
                } else if self.is_divisible(window) {
                    rest.extend(window.halves().into_iter().rev());
                    continue;
                }
                self.check_point(signal, window, span)?;
            }
            self.all.push(window);
        }
        Ok(())
    }

    /// A value may be missing at a point, as that of `sin(time) / time` is, but not at a pole.
    fn check_point(&self, signal: &Expr, window: Window, span: &Span) -> Result<(), Diagnostic> {
        let size = |margin: f64| {
            let times = [(window.from - margin).max(0.0), window.to + margin];
            let [before, after] = times.map(|time| self.value(signal, window, time).abs());
            before.max(after)
        };
        let (near, far) = (size(0.0), size(1e6 * SHORTEST * self.end));
        let problem = match () {
            () if near.is_nan() && window.from < self.end => "undefined",
            () if near.is_infinite() || near > 100.0 * far => "unbounded",
            () => return Ok(()),
        };
        let message = format!("this is {problem} near time {}", rounded(window.from));
        let help = "a formula of the time must be finite up to the end: guard it with `min`, `max` or `if`";
        Err(Diagnostic::new(Code::BadRate, message).at(span).with_help(help))
    }

    /// Whether the ends and the middle of a window show what intervals say of it.
    fn shows(&self, part: &Expr, window: Window, faintest: f64) -> bool {
        let is_wave = matches!(part, Expr::Unary(Unary::Sin | Unary::Cos, _));
        let range = self.interval(if is_wave { &part.children()[0] } else { part }, window);
        let times = [window.from, window.middle(), window.to];
        let seen = Interval::spanning(times.map(|time| self.value(part, window, time)));
        let most = if is_wave { FRAC_PI_2 } else { 2.0 * (seen.high - seen.low) + faintest };
        !range.finite() || !seen.finite() || range.high - range.low <= most
    }

    /// Divides until the ends or the middle of a window would see any pulse in it.
    pub fn find_pulses(&mut self, part: &Expr, span: &Span) -> Result<(), Diagnostic> {
        part.children().iter().try_for_each(|child| self.find_pulses(child, span))?;
        let is_linear = match (part, part.children()) {
            (Expr::Binary(Binary::Mul, _), [a, b]) => !a.reads_time() || !b.reads_time(),
            (Expr::Binary(Binary::Div, _), [_, below]) => !below.reads_time(),
            (Expr::Unary(op, _), _) => *op == Unary::Neg,
            (Expr::Binary(op, _), _) => matches!(op, Binary::Add | Binary::Sub),
            _ => true,
        };
        while !is_linear && part.reads_time() {
            let sizes =
                self.all.iter().map(|&window| self.value(part, window, window.middle()).abs());
            let faintest = FAINTEST * sizes.filter(|size| size.is_finite()).fold(0.0, f64::max);
            if self.all.len() > self.pieces + MOST_FOR_MEANS {
                return Err(too_fast(span));
            } else if !self.halve(|this, at| !this.shows(part, this.all[at], faintest)) {
                break;
            }
        }
        Ok(())
    }

    /// Divides until a mean over each window can stand for the signal.
    pub fn tighten_means(
        &mut self,
        signal: &Expr,
        slack: f64,
        span: &Span,
    ) -> Result<(), Diagnostic> {
        let most = self.pieces + MOST_FOR_MEANS;
        let is_loose = self.tighten(signal, slack, most) > slack;
        if is_loose && self.all.len() > most { Err(too_fast(span)) } else { Ok(()) }
    }

    /// A window costs a run as much as dozens of rejections, so only a few go to making bounds close.
    pub fn tighten_bounds(&mut self, signal: &Expr) {
        let loose = self.tighten(signal, LOOSE_SLACK, self.pieces + MOST_FOR_BOUNDS);
        if loose > CLOSE_SLACK && self.all.len() < self.pieces + MOST_FOR_CLOSE_BOUNDS {
            let before = (self.all.clone(), self.finest);
            let close = self.tighten(signal, CLOSE_SLACK, self.pieces + MOST_FOR_CLOSE_BOUNDS);
            if close > CLOSE_SLACK.max(loose / 2.0) {
                (self.all, self.finest) = before;
            }
        }
    }

    /// Divides until the bounds lie apart by no more than `slack` of the signal's integral, or there
    /// are more than `most` windows. Gives the slack that it has reached.
    fn tighten(&mut self, signal: &Expr, slack: f64, most: usize) -> f64 {
        loop {
            let ranges = Vec::from_iter(
                self.all.iter().map(|&window| (self.range(signal, window), window.length())),
            );
            let gaps = Vec::from_iter(
                ranges.iter().map(|(range, length)| (range.high - range.low) * length),
            );
            let size: f64 =
                ranges.iter().map(|(range, length)| range.high.max(-range.low) * length).sum();
            let widest = gaps.iter().copied().fold(0.0, f64::max);
            let reached = gaps.iter().sum::<f64>() / size.max(f64::MIN_POSITIVE);
            if reached <= slack || self.all.len() > most {
                return reached;
            }
            let picked = self.all.iter().zip(&gaps).filter(|(_, gap)| **gap > 0.6 * widest);
            self.finest = picked.map(|(it, _)| it.length() / it.to).fold(self.finest, f64::min);
            if !self.halve(|_, at| gaps[at] > 0.6 * widest) {
                return reached;
            }
        }
    }
}
