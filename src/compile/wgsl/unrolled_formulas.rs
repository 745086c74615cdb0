//! Prints formulas for the unrolled direct method, which has counts and coefficients in variables.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use super::forms::{self, Meaning};
use super::print::Body;
use crate::compile::floats::{Input, Op, Step};
use crate::compile::{CompiledExpr, ExprTable, Program, StateIndex};
use crate::model::expr::{Binary, Interval};
use crate::model::{Expr, MAX_COUNT};

/// A sum of 512 values of this size does not overflow.
const SAFE_SIZE: f64 = 1e35;
/// Drivers take seconds over more operations with error bounds. Formulas of one form then share a loop.
const MOST_BOUNDED: usize = 64;
/// The operations that `op_pow` is made of.
const IN_POWER: usize = 8;

/// How counts are read.
pub(super) enum Counts {
    Plain,
    /// With the bits of a value that is 0.
    Masked(String),
    /// As 1, which leaves a product's coefficient.
    One,
}

impl Counts {
    fn of(&self, slot: StateIndex) -> String {
        match self {
            Counts::Plain => format!("x{slot}"),
            Counts::Masked(zero) => format!("(x{slot} | {zero})"),
            Counts::One => "1i".into(),
        }
    }
}

/// Joins terms as a tree, which keeps both the text's nesting and the rounding error small.
pub(super) fn balanced(operator: &str, terms: &[String], empty: &str) -> String {
    match terms {
        [] => empty.into(),
        [term] => term.clone(),
        _ => {
            let (left, right) = terms.split_at(terms.len().div_ceil(2));
            format!(
                "({} {operator} {})",
                balanced(operator, left, empty),
                balanced(operator, right, empty)
            )
        }
    }
}

fn bounded_operations(steps: &[Step]) -> usize {
    let size =
        |op: Op| if op == Op::Binary(Binary::Pow) { IN_POWER } else { op.is_bounded().into() };
    steps.iter().map(|step| size(step.op)).sum()
}

pub(super) struct UnrolledFormulas<'a> {
    program: &'a Program,
    tables: &'a ExprTable,
    coefficients: RefCell<Vec<f64>>,
    /// Where those of each reaction start, since it may be printed twice.
    first_coefficients: RefCell<BTreeMap<usize, usize>>,
    /// The number of the next one, which may be there already.
    next: Cell<usize>,
    /// The rates that loops have computed, by their reactions.
    from_loops: RefCell<BTreeMap<usize, String>>,
}

impl<'a> UnrolledFormulas<'a> {
    pub fn new(program: &'a Program) -> Self {
        let (coefficients, first_coefficients, next, from_loops) = Default::default();
        let tables = &program.formulas;
        Self { program, tables, coefficients, first_coefficients, next, from_loops }
    }

    /// The values of `c0`, `c1` and so on.
    pub fn into_coefficients(self) -> Vec<f64> {
        self.coefficients.into_inner()
    }

    fn coefficient(&self, value: f64) -> String {
        let (id, mut all) =
            (self.next.replace(self.next.get() + 1), self.coefficients.borrow_mut());
        if id == all.len() {
            all.push(value);
        }
        format!("c{id}")
    }

    fn weighted_sum(&self, sum: u32, counts: &Counts, body: &Body) -> String {
        let terms = self.tables.terms_of(sum);
        let product = |&(weight, slot): &(f64, StateIndex)| {
            format!("{} * f32({})", self.coefficient(weight), counts.of(slot))
        };
        let products = Vec::from_iter(terms.iter().map(product));
        if terms.iter().map(|term| term.0 * f64::from(MAX_COUNT)).sum::<f64>() <= SAFE_SIZE {
            return balanced("+", &products, "0.0");
        }
        products
            .iter()
            .fold("0.0".into(), |sum, term| body.define(&format!("min({sum} + {term}, HUGE)")))
    }

    fn bounded_sum(&self, sum: u32, counts: &Counts, body: &Body) -> String {
        let depth = self.tables.terms_of(sum).len().ilog2() + 1;
        format!("weighted({}, {depth}.0)", self.weighted_sum(sum, counts, body))
    }

    /// Each input of a general formula's form.
    fn inputs(&self, formula: &CompiledExpr, counts: &Counts, body: &Body) -> Vec<String> {
        let code = self.tables.float_code();
        let readers = code.steps_of(formula).iter().filter(|step| step.op.reads_input());
        let print = |(step, &input): (&Step, &Input)| match input {
            Input::Number(value) => self.coefficient(value),
            Input::Count(slot) => counts.of(slot),
            Input::Level { index, first } => {
                format!("bitcast<f32>(words[{first}u + bitcast<u32>(x{index})])")
            }
            Input::Sum(sum) if step.op == Op::Sum => self.weighted_sum(sum, counts, body),
            Input::Sum(sum) => self.bounded_sum(sum, counts, body),
        };
        readers.zip(code.inputs_of(formula)).map(print).collect()
    }

    fn general(&self, formula: &CompiledExpr, counts: &Counts, body: &Body) -> String {
        let mut inputs = self.inputs(formula, counts, body).into_iter();
        let steps = self.tables.float_code().steps_of(formula);
        forms::print(steps, Meaning::Rate, body, |_| inputs.next().expect("each is read once"))
    }

    /// If `formula` may overflow, it stops at `MOST_RATE`, which is no valid rate.
    fn product(
        &self,
        formula: &CompiledExpr,
        first: String,
        slots: &[u32],
        counts: &Counts,
    ) -> String {
        let range = self.tables.express(formula, |_| Interval::new(0.0, MAX_COUNT.into()));
        slots.iter().fold(first, |text, &slot| match range.within(-SAFE_SIZE, SAFE_SIZE) {
            true => format!("{text} * f32({})", counts.of(slot)),
            false => format!("min({text} * f32({}), MOST_RATE)", counts.of(slot)),
        })
    }

    /// An `f32`, which is negative if a general formula is invalid.
    fn value(&self, formula: &CompiledExpr, counts: &Counts, body: &Body) -> String {
        let product =
            |value, slots: &[u32]| self.product(formula, self.coefficient(value), slots, counts);
        match *formula {
            CompiledExpr::Constant(value) => product(value, &[]),
            CompiledExpr::Linear(value, a) => product(value, &[a]),
            CompiledExpr::Bilinear(value, a, b) => product(value, &[a, b]),
            CompiledExpr::General { .. } => self.general(formula, counts, body),
        }
    }

    /// An `f32` for a product, and a `Real` for a general formula.
    pub fn of_monitor(&self, formula: &CompiledExpr, body: &Body) -> String {
        let CompiledExpr::General { shape, slots, coefficients } = *formula else {
            return self.value(formula, &Counts::Plain, body);
        };
        let slot = |id: u32| self.tables.slots[(slots + id) as usize];
        let number = |id: u32| self.tables.coefficients[(coefficients + id) as usize];
        body.compute(&self.tables.shapes[shape as usize], |leaf| match leaf {
            Expr::Count(id) => format!("real(f32(x{}))", slot(id)),
            Expr::Total(id) => self.bounded_sum(slot(id), &Counts::Plain, body),
            Expr::Parameter(id) => format!("real({})", self.coefficient(number(id))),
            Expr::Lookup(id, _) => {
                format!("coefficient_operand({}u + bitcast<u32>(x{}))", slot(id + 1), slot(id))
            }
            _ => unreachable!("only leaves are operands"),
        })
    }

    /// Computes the coefficients that only look-ups change, and gives the reactions that have one.
    pub fn scales(&self, body: &Body) -> Vec<usize> {
        let mut scaled = Vec::new();
        for (id, reaction) in self.program.reactions.all.iter().enumerate() {
            if self.tables.factors(&reaction.propensity).is_some() {
                let value = self.general(&reaction.propensity, &Counts::One, body);
                body.line(format!("d{id} = {value};"));
                scaled.push(id);
            }
        }
        scaled
    }

    /// Where error bounds would take long to compile, computes all rates of each such form by one
    /// copy of its code.
    pub fn compute_in_loops(&self, body: &Body) {
        let (code, reactions) = (self.tables.float_code(), &self.program.reactions.all);
        let mut by_forms = BTreeMap::<_, Vec<_>>::new();
        for id in
            (0..reactions.len()).filter(|&id| !self.tables.is_product(&reactions[id].propensity))
        {
            by_forms.entry(code.form_of(&reactions[id].propensity) as usize).or_default().push(id);
        }
        let size = |form: usize| bounded_operations(&code.forms[form]);
        if by_forms.iter().map(|(&form, ids)| size(form) * ids.len()).sum::<usize>() <= MOST_BOUNDED
        {
            return;
        }
        for (&form, ids) in by_forms.iter().filter(|&(&form, ids)| size(form) > 0 && ids.len() > 1)
        {
            let inputs = |&id: &usize| self.inputs(&reactions[id].propensity, &Counts::Plain, body);
            let inputs = Vec::from_iter(ids.iter().map(inputs));
            for nth in 0..inputs[0].len() {
                let each = Vec::from_iter(inputs.iter().map(|own| &*own[nth]));
                body.line(format!("var inputs{form}_{nth} = array({});", each.join(", ")));
            }
            body.line(format!("var rates{form}: array<f32, {}>;", ids.len()));
            body.line(format!("fuel -= {};", ids.len()));
            // A compiler would unroll a loop whose length it knows.
            body.line(format!(
                "for (var turn = 0u; turn < {}u + job.two; turn++) {{",
                ids.len() - 2
            ));
            let mut names = (0..).map(|nth| format!("inputs{form}_{nth}[turn]"));
            let rate = forms::print(&code.forms[form], Meaning::Rate, body, |_| {
                names.next().unwrap_or_default()
            });
            body.line(format!("rates{form}[turn] = {rate};"));
            body.line("}");
            let results = (0..).map(|turn| format!("rates{form}[{turn}]"));
            self.from_loops.borrow_mut().extend(ids.iter().copied().zip(results));
        }
    }

    /// Of reaction `id`, with its guards.
    pub fn propensity(&self, id: usize, counts: &Counts, body: &Body) -> String {
        let reaction = &self.program.reactions.all[id];
        let formula = &reaction.propensity;
        self.next.set(*self.first_coefficients.borrow_mut().entry(id).or_insert(self.next.get()));
        let value = match (self.from_loops.borrow().get(&id), self.tables.factors(formula)) {
            (Some(rate), _) => rate.clone(),
            (None, Some(factors)) => self.product(formula, format!("d{id}"), &factors, counts),
            (None, None) => self.value(formula, counts, body),
        };
        self.next.set(self.coefficients.borrow().len());
        let mut tests = Vec::new();
        for guard in reaction.guards.of(&self.program.reactions.guards) {
            let count = counts.of(guard.slot);
            tests.extend((guard.least > 0).then(|| format!("({count} >= {})", guard.least)));
            tests.extend((guard.most < MAX_COUNT).then(|| format!("({count} <= {})", guard.most)));
        }
        if tests.is_empty() {
            value
        } else {
            format!("select(0.0, {value}, {})", balanced("&", &tests, ""))
        }
    }
}
