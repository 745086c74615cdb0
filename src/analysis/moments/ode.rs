//! Adapts a `CompiledRhs` to diffsol's traits.

use std::cell::RefCell;

use diffsol::matrix::sparsity::MatrixSparsity;
use diffsol::{
    ConstantOp, FaerContext, FaerSparseLU, FaerSparseMat, FaerVec, LaError, LaLinearOp, Matrix,
    MatrixOp, NonLinearOp, NonLinearOpJacobian, OdeEquations, OdeEquationsRef, Op, VectorCommon,
};

use diffsol_la::linear_solver::LinearSolver;

use super::compiled_rhs::CompiledRhs;
use crate::analysis::sparse::{Gmres, Sparse};

pub(super) type Mat = FaerSparseMat<f64>;
pub(super) type Vector = FaerVec<f64>;
type Pattern = <Mat as Matrix>::Sparsity;

/// Beyond this many equations, a factorisation fills in too much.
const MOST_FACTORISED: usize = 1000;

pub(super) fn slice(vector: &Vector) -> &[f64] {
    vector.inner().col_as_slice(0)
}

fn slice_mut(vector: &mut Vector) -> &mut [f64] {
    diffsol::Vector::inner_mut(vector).col_as_slice_mut(0)
}

pub(super) struct Ode<'a> {
    rhs: &'a CompiledRhs,
    start: Vec<f64>,
    /// The model's time at diffsol's 0, and for one unit of it.
    origin: f64,
    span: f64,
    values: RefCell<Vec<f64>>,
    /// Only an implicit method needs it.
    pattern: std::cell::OnceCell<Pattern>,
    context: FaerContext,
}

impl<'a> Ode<'a> {
    pub fn new(rhs: &'a CompiledRhs, start: &[f64], [origin, span]: [f64; 2]) -> Self {
        let (values, pattern, context) = Default::default();
        Self { rhs, start: start.into(), origin, span, values, pattern, context }
    }

    fn slopes(&self, state: &Vector, clock: f64) -> Sparse {
        self.rhs.time.set(clock.mul_add(self.span, self.origin));
        let mut jacobian = self.rhs.jacobian(slice(state));
        jacobian.values.iter_mut().for_each(|slope| *slope *= self.span);
        jacobian
    }
}

fn pattern_of(matrix: &Sparse) -> Pattern {
    let entries =
        (0..matrix.len()).flat_map(|row| matrix.row(row).map(move |(column, _)| (row, column)));
    <Pattern as MatrixSparsity<Mat>>::try_from_indices(
        matrix.len(),
        matrix.len(),
        entries.collect(),
    )
    .expect("the matrix is square")
}

impl Op for Ode<'_> {
    type T = f64;
    type V = Vector;
    type M = Mat;
    type C = FaerContext;

    fn context(&self) -> &FaerContext {
        &self.context
    }

    fn nstates(&self) -> usize {
        self.start.len()
    }

    fn nout(&self) -> usize {
        self.start.len()
    }

    fn nparams(&self) -> usize {
        0
    }
}

impl NonLinearOp for Ode<'_> {
    fn call_inplace(&self, state: &Vector, clock: f64, rates: &mut Vector) {
        self.rhs.time.set(clock.mul_add(self.span, self.origin));
        self.rhs.evaluate(slice(state), &mut self.values.borrow_mut(), slice_mut(rates));
        slice_mut(rates).iter_mut().for_each(|rate| *rate *= self.span);
    }
}

impl NonLinearOpJacobian for Ode<'_> {
    fn jac_mul_inplace(&self, state: &Vector, clock: f64, vector: &Vector, product: &mut Vector) {
        slice_mut(product).copy_from_slice(&self.slopes(state, clock).times(slice(vector)));
    }

    fn jacobian_sparsity(&self) -> Option<Pattern> {
        Some(self.pattern.get_or_init(|| pattern_of(&self.rhs.jacobian(&self.start))).clone())
    }

    fn jacobian_inplace(&self, state: &Vector, clock: f64, jacobian: &mut Mat) {
        jacobian.inner_mut()[0]
            .val_mut()
            .copy_from_slice(&self.slopes(state, clock).transposed().values);
    }
}

impl ConstantOp for Ode<'_> {
    fn call_inplace(&self, _: f64, state: &mut Vector) {
        slice_mut(state).copy_from_slice(&self.start);
    }
}

impl<'a, 'r> OdeEquationsRef<'a> for Ode<'r> {
    type Mass = MatrixOp<Mat>;
    type Rhs = &'a Ode<'r>;
    type Root = &'a Ode<'r>;
    type Init = &'a Ode<'r>;
    type Out = &'a Ode<'r>;
    type Reset = &'a Ode<'r>;
}

impl OdeEquations for Ode<'_> {
    fn rhs(&self) -> &Self {
        self
    }

    fn mass(&self) -> Option<MatrixOp<Mat>> {
        None
    }

    fn init(&self) -> &Self {
        self
    }

    fn set_params(&mut self, _: &Vector) {}

    fn get_params(&self, _: &mut Vector) {}
}

/// Solves the linear systems of an implicit step: directly if they are small.
#[derive(Default)]
pub(super) struct Solver {
    direct: FaerSparseLU<f64>,
    iterative: Option<Gmres>,
}

impl LinearSolver<Mat> for Solver {
    fn set_sparsity<C: LaLinearOp<V = Vector, T = f64, M = Mat, C = FaerContext>>(
        &mut self,
        op: &C,
    ) {
        if op.nrows() <= MOST_FACTORISED {
            self.direct.set_sparsity(op);
        }
    }

    fn set_linearisation<C: LaLinearOp<V = Vector, T = f64, M = Mat, C = FaerContext>>(
        &mut self,
        op: &C,
    ) {
        if op.nrows() <= MOST_FACTORISED {
            return self.direct.set_linearisation(op);
        }
        let mut matrix =
            Mat::new_from_sparsity(op.nrows(), op.ncols(), op.sparsity(), *op.context());
        op.matrix_inplace(&mut matrix);
        let matrix = &matrix.inner_mut()[0];
        let by_columns = Sparse {
            ends: matrix.col_ptr()[1..].into(),
            columns: matrix.row_idx().iter().map(|&row| row as u32).collect(),
            values: matrix.val().into(),
        };
        self.iterative = Some(Gmres::new(by_columns.transposed()));
    }

    fn solve_in_place(&self, right: &mut Vector) -> Result<(), LaError> {
        let Some(gmres) = &self.iterative else { return self.direct.solve_in_place(right) };
        // Newton's method corrects what is left.
        let (solution, reached) = gmres.solve(slice(right).into(), 1e-2, 60);
        slice_mut(right).copy_from_slice(&solution);
        if reached < 0.1 { Ok(()) } else { Err(LaError::Other("GMRES stalled".into())) }
    }

    fn solve_transpose_in_place(&self, _: &mut Vector) -> Result<(), LaError> {
        Err(LaError::Other("no adjoint is integrated".into()))
    }
}

/// Solves one linear system accurately. None if it is singular.
pub(super) fn solve(matrix: Sparse, right: Vec<f64>) -> Option<Vec<f64>> {
    use faer::linalg::solvers::Solve;
    let solution = if matrix.len() <= MOST_FACTORISED {
        let right = faer::Col::from_fn(right.len(), |row| right[row]);
        dense(&matrix).partial_piv_lu().solve(right).iter().copied().collect()
    } else {
        Some(Gmres::new(matrix).solve(right, 1e-8, 300)).filter(|(_, reached)| *reached < 1e-4)?.0
    };
    Some(solution).filter(|solution: &Vec<f64>| solution.iter().all(|value| value.is_finite()))
}

pub(super) fn dense(matrix: &Sparse) -> faer::Mat<f64> {
    let entry = |row, column| matrix.find(row, column).map_or(0.0, |at| matrix.values[at]);
    faer::Mat::from_fn(matrix.len(), matrix.len(), entry)
}
