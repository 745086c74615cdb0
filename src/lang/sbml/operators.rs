//! MathML's operators, in terms of those of [`Expr`].

use super::mathml::unsupported;
use super::xml::Element;
use super::{Reader, refusal};
use crate::diagnostics::{Code, Diagnostic};
use crate::lang::{Result, counted};
use crate::model::Expr;
use crate::model::expr::{Binary, Unary, whole};

impl Reader<'_> {
    /// `qualifier` is the degree of a root or the base of a logarithm.
    pub(super) fn operation(
        &mut self,
        operator: Element,
        qualifier: Option<Expr>,
        operands: &[Expr],
    ) -> Result<Expr> {
        let name = operator.name();
        if let Some(expr) = exact(name, qualifier.as_ref(), operands) {
            return Ok(expr);
        }
        match (numeric(name), operands) {
            (Some(function), [operand]) => {
                self.fixed(operand).map(|value| Expr::number(function(value))).ok_or_else(|| {
                    let what = format!("`<{name}>` of a value that changes with time or amounts");
                    let help = "only a constant can be its argument: use a `<piecewise>` of steps";
                    refusal(what, &operator.span(), help)
                })
            }
            (None, _)
                if [1, 2].iter().all(|&n| exact(name, None, &vec![Expr::ONE; n]).is_none()) =>
            {
                Err(unsupported(operator))
            }
            _ => {
                let given = counted(operands.len(), "argument", "arguments");
                Err(Diagnostic::new(
                    Code::WrongArguments,
                    format!("`<{name}>` cannot take {given}"),
                )
                .at(&operator.span())
                .with_help("correct the MathML, or export the model again"))
            }
        }
    }
}

/// `None` if there is no such operator, or none with this many operands.
fn exact(name: &str, qualifier: Option<&Expr>, operands: &[Expr]) -> Option<Expr> {
    use Binary::{And, Equal, Less, LessOrEqual, Max, Min, Mul, NotEqual, Or, Pow, Rem};
    let of = |op| move |a, b| Expr::binary(op, a, b);
    let chain = |op, is_reversed: bool| {
        let link = |pair: &[Expr]| {
            let [left, right] = [is_reversed, !is_reversed].map(|i| pair[usize::from(i)].clone());
            Expr::binary(op, left, right)
        };
        fold(&operands.windows(2).map(link).collect::<Vec<_>>(), of(And))
    };
    match (name, operands) {
        ("plus", _) => Some(Expr::sum(operands.iter().cloned())),
        ("times" | "and", []) => Some(Expr::ONE),
        ("or" | "xor", []) => Some(Expr::ZERO),
        ("and" | "or" | "xor", [a]) => Some(not(not(a.clone()))),
        ("times", _) => fold(operands, of(Mul)),
        ("and", _) => fold(operands, of(And)),
        ("or", _) => fold(operands, of(Or)),
        ("xor", _) => fold(operands, |a, b| Expr::binary(NotEqual, not(a), not(b))),
        ("min", _) => fold(operands, of(Min)),
        ("max", _) => fold(operands, of(Max)),
        ("eq", _) => chain(Equal, false),
        ("lt" | "gt", _) => chain(Less, name == "gt"),
        ("leq" | "geq", _) => chain(LessOrEqual, name == "geq"),
        ("root", [a]) => Some(match qualifier.filter(|degree| degree.as_number() != Some(2.0)) {
            None => Expr::unary(Unary::Sqrt, a.clone()),
            Some(degree) => Expr::binary(Pow, a.clone(), Expr::ONE / degree.clone()),
        }),
        ("log", [a]) => Some(ln(a.clone()) / ln(qualifier.cloned().unwrap_or(Expr::number(10.0)))),
        (_, [a]) => of_one(name, a.clone()),
        (_, [a, b]) => {
            let (a, b) = (a.clone(), b.clone());
            Some(match name {
                "minus" => a - b,
                "divide" => a / b,
                "power" => Expr::binary(Pow, a, b),
                "rem" => Expr::binary(Rem, a, b),
                "quotient" => odd(a / b, |size| Expr::unary(Unary::Floor, size)),
                "neq" => Expr::binary(NotEqual, a, b),
                "implies" => Expr::binary(Or, not(a), b),
                _ => return None,
            })
        }
        _ => None,
    }
}

fn of_one(name: &str, x: Expr) -> Option<Expr> {
    use Unary::{Abs, Ceil, Exp, ExpM1, Floor, Neg, Sqrt};
    let (unary, one, two) = (Expr::unary, || Expr::ONE, || Expr::number(2.0));
    Some(match name {
        "minus" => unary(Neg, x),
        "not" => not(x),
        "abs" => unary(Abs, x),
        "exp" => unary(Exp, x),
        "ln" => ln(x),
        "floor" => unary(Floor, x),
        "ceiling" => unary(Ceil, x),
        "sinh" => (unary(ExpM1, x.clone()) - unary(ExpM1, unary(Neg, x))) / two(),
        "cosh" => (unary(Exp, x.clone()) + unary(Exp, unary(Neg, x))) / two(),
        // In this form it neither overflows for a large argument nor cancels for a small one.
        "tanh" => odd(x, |size| {
            let decay = unary(ExpM1, Expr::number(-2.0) * size);
            unary(Neg, decay.clone()) / (decay + two())
        }),
        "arcsinh" => odd(x, |x| ln(x.clone() + unary(Sqrt, x.clone() * x + one()))),
        "arccosh" => ln(x.clone() + unary(Sqrt, x.clone() * x - one())),
        "arctanh" => ln((one() + x.clone()) / (one() - x)) / two(),
        "csch" => one() / of_one("sinh", x)?,
        "sech" => one() / of_one("cosh", x)?,
        "coth" => one() / of_one("tanh", x)?,
        "arccsch" => of_one("arcsinh", one() / x)?,
        "arcsech" => of_one("arccosh", one() / x)?,
        "arccoth" => of_one("arctanh", one() / x)?,
        _ => return None,
    })
}

/// The functions that expressions lack, and that can be applied only to a constant.
fn numeric(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "sin" => f64::sin,
        "cos" => f64::cos,
        "tan" => f64::tan,
        "csc" => |x| x.sin().recip(),
        "sec" => |x| x.cos().recip(),
        "cot" => |x| x.tan().recip(),
        "arcsin" => f64::asin,
        "arccos" => f64::acos,
        "arctan" => f64::atan,
        "arccsc" => |x| x.recip().asin(),
        "arcsec" => |x| x.recip().acos(),
        "arccot" => |x| x.recip().atan(),
        "factorial" => |x| match whole(x) {
            // From 171 on, the product is infinite.
            Some(n) if n >= 0.0 => (1..=n.min(171.0) as u32).map(f64::from).product(),
            _ => f64::NAN,
        },
        _ => return None,
    })
}

/// By halves, so that many operands do not nest deeply.
fn fold(operands: &[Expr], join: impl Fn(Expr, Expr) -> Expr + Copy) -> Option<Expr> {
    match operands {
        [] | [_] => operands.first().cloned(),
        _ => {
            let (left, right) = operands.split_at(operands.len().div_ceil(2));
            Some(join(fold(left, join)?, fold(right, join)?))
        }
    }
}

/// An odd function, given its values for arguments that are not negative.
fn odd(x: Expr, function: impl FnOnce(Expr) -> Expr) -> Expr {
    let is_negative = Expr::binary(Binary::Less, x.clone(), Expr::ZERO);
    let sign = Expr::conditional(is_negative, Expr::number(-1.0), Expr::ONE);
    sign * function(Expr::unary(Unary::Abs, x))
}

pub fn not(x: Expr) -> Expr {
    Expr::unary(Unary::Not, x)
}

fn ln(x: Expr) -> Expr {
    Expr::unary(Unary::Log, x)
}
