//! Symbolic differentiation.

use super::{Binary, Expr, Unary};

/// A product in which a zero derivative wins even over an infinite factor.
fn times(slope: Expr, factor: Expr) -> Expr {
    if slope == Expr::ZERO { slope } else { slope * factor }
}

impl Expr {
    /// The derivative along the direction in which each leaf changes by `slope(leaf)`.
    ///
    /// Steps count as flat, and at a kink the result is the slope of one side.
    pub fn derivative(&self, slope: &impl Fn(&Expr) -> f64) -> Expr {
        let less = |a: &Expr, b: &Expr| Expr::binary(Binary::Less, a.clone(), b.clone());
        match self {
            Expr::Number(_) | Expr::Lookup(..) => Expr::ZERO,
            Expr::Parameter(_) | Expr::Count(_) | Expr::Total(_) | Expr::Time => {
                Expr::number(slope(self))
            }
            Expr::Call(_) => Expr::number(f64::NAN),
            Expr::Sum(terms) => Expr::sum(terms.iter().map(|term| term.derivative(slope))),
            Expr::If(parts) => {
                let [test, then, other] = &**parts;
                Expr::conditional(test.clone(), then.derivative(slope), other.derivative(slope))
            }
            Expr::Unary(op, a) => {
                let factor = match op {
                    Unary::Not | Unary::Floor | Unary::Ceil => return Expr::ZERO,
                    Unary::Neg => Expr::number(-1.0),
                    Unary::Abs => less(&Expr::ZERO, a) - less(a, &Expr::ZERO),
                    Unary::Exp | Unary::ExpM1 => Expr::Unary(Unary::Exp, a.clone()),
                    Unary::Log => Expr::ONE / (**a).clone(),
                    Unary::Sqrt => Expr::number(0.5) / self.clone(),
                    Unary::Sin => Expr::Unary(Unary::Cos, a.clone()),
                    Unary::Cos => Expr::unary(Unary::Neg, Expr::Unary(Unary::Sin, a.clone())),
                };
                times(a.derivative(slope), factor)
            }
            Expr::Binary(op, operands) => {
                use Binary::*;
                let [a, b] = (**operands).clone();
                let (da, db) = (a.derivative(slope), b.derivative(slope));
                match op {
                    Add => da + db,
                    Sub => da - db,
                    Mul => times(da, b) + times(db, a),
                    Div => times(da - times(db, self.clone()), Expr::ONE / b),
                    Mod | Rem => da - times(db, (a - self.clone()) / b),
                    Pow => {
                        let lower = Expr::binary(Pow, a.clone(), b.clone() - Expr::ONE);
                        times(da, b * lower) + times(db, self.clone() * Expr::unary(Unary::Log, a))
                    }
                    Min => Expr::conditional(less(&a, &b), da, db),
                    Max => Expr::conditional(less(&b, &a), da, db),
                    Less | LessOrEqual | Equal | NotEqual | And | Or => Expr::ZERO,
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::expr::testing::{Counts, expressions, seeded};

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn it_matches_finite_differences_where_smooth(expr in expressions()) {
            let at = |step: f64| expr.eval(&Counts([1.2345 + step, 0.7123]));
            let (left, right) = ((at(0.0) - at(-1e-6)) / 1e-6, (at(1e-6) - at(0.0)) / 1e-6);
            let exact = expr.derivative(&|leaf| f64::from(*leaf == Expr::Count(0)));
            let exact: f64 = exact.eval(&Counts([1.2345, 0.7123]));
            let limit = 1e-4 * (1.0 + left.abs());
            if at(0.0).abs() < 1e4 && (left - right).abs() < limit && exact.is_finite() {
                prop_assert!((exact - left).abs() < limit, "{exact} against {left}");
            }
        }
    }
}
