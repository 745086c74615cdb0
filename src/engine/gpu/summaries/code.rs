//! Observables as the postfix code of `shaders/summaries.wgsl`.

use crate::compile::{Columns, Rows};
use crate::engine::WantedSummaries;
use crate::engine::gpu::layout::{Group, NONE, split};
use crate::model::expr::{Binary, Instruction, Unary};

/// The operations, as the shader numbers them.
const NUMBER: u32 = 0;
const COUNT: u32 = 1;
const LOOKUP: u32 = 2;
const SELECT: u32 = 3;
const UNARY: [Unary; 6] =
    [Unary::Neg, Unary::Not, Unary::Abs, Unary::Sqrt, Unary::Floor, Unary::Ceil];
const BINARY: [Binary; 15] = {
    use Binary::*;
    [Add, Sub, Mul, Div, Mod, Rem, Pow, Min, Max, Less, LessOrEqual, Equal, NotEqual, And, Or]
};
const MOST_OPERANDS: i32 = 16;
const MOST_EXPONENT: i32 = 500;

#[derive(Default)]
pub(crate) struct SummaryCode {
    pub(super) steps: Vec<Group>,
    pub(super) observables: Vec<ObservableCode>,
    pub(super) has_histograms: bool,
}

pub(super) struct ObservableCode {
    pub id: usize,
    pub steps: Rows,
    /// If not, its steps give the column that it is linear in.
    pub has_sums: bool,
}

fn number(value: f64) -> Group {
    let range = 2f64.powi(-MOST_EXPONENT)..2f64.powi(MOST_EXPONENT);
    let is_known = value == 0.0 || range.contains(&value.abs());
    let [low, high] = if is_known { split((value + 0.0).to_bits()) } else { [0, NONE] };
    [NUMBER, 0, low, high]
}

impl SummaryCode {
    /// None if an observable nests too deeply, or has a function that the host's library rounds.
    pub fn new(columns: &Columns, wanted: WantedSummaries) -> Option<Self> {
        let mut code = Self { has_histograms: wanted.has_histograms, ..Self::default() };
        for id in wanted.observables {
            let reading = &columns.readings[id];
            let own = match reading.line {
                Some((column, _)) => vec![[COUNT, column as u32, 0, 0]],
                None => code.translate(&reading.postfix()?.0)?,
            };
            let steps = Rows::append(&mut code.steps, own);
            code.observables.push(ObservableCode { id, steps, has_sums: reading.line.is_none() });
        }
        Some(code)
    }

    /// The levels of look-ups go straight to `steps`.
    fn translate(&mut self, instructions: &[Instruction]) -> Option<Vec<Group>> {
        let mut depth = 0;
        let step = |instruction: &Instruction| {
            let operation = |place: usize| [SELECT + 1 + place as u32, 0, 0, 0];
            let (step, pushed) = match instruction {
                Instruction::Number(value) => (number(*value), 1),
                Instruction::Count(column) => ([COUNT, *column as u32, 0, 0], 1),
                Instruction::Lookup(levels) => {
                    let rows = Rows::append(&mut self.steps, levels.iter().map(|it| number(it.0)));
                    ([LOOKUP, rows.0, rows.len(), 0], 0)
                }
                Instruction::Select => ([SELECT, 0, 0, 0], -2),
                Instruction::Unary(op) => (operation(UNARY.iter().position(|it| it == op)?), 0),
                Instruction::Binary(op) => {
                    (operation(UNARY.len() + BINARY.iter().position(|it| it == op)?), -1)
                }
            };
            depth += pushed;
            (depth <= MOST_OPERANDS).then_some(step)
        };
        instructions.iter().map(step).collect()
    }
}
