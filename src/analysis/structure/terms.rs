//! Sparse vectors of whole numbers of any size.

use std::collections::BTreeMap;

use dashu_base::{BitTest, Gcd, UnsignedAbs};
use dashu_int::{IBig, UBig};

/// Sorted by variable, with no zero weight.
pub(super) type Terms = Vec<(u32, IBig)>;

pub(super) fn gather<T: Into<IBig>>(terms: impl IntoIterator<Item = (u32, T)>) -> Terms {
    let mut sums = BTreeMap::<_, IBig>::new();
    terms.into_iter().for_each(|(id, weight)| *sums.entry(id).or_default() += weight.into());
    sums.into_iter().filter(|term| !term.1.is_zero()).collect()
}

pub(super) fn weight(terms: &Terms, id: u32) -> Option<&IBig> {
    terms.binary_search_by_key(&id, |term| term.0).ok().map(|at| &terms[at].1)
}

pub(super) fn negate(terms: &mut Terms) {
    terms.iter_mut().for_each(|term| term.1 = -std::mem::take(&mut term.1));
}

/// The greatest common divisor, which is 0 for no numbers.
pub(super) fn divisor<'a>(numbers: impl IntoIterator<Item = &'a IBig>) -> IBig {
    let mut common = UBig::ZERO;
    for number in numbers.into_iter().filter(|number| !number.is_zero()) {
        common = common.gcd(number.unsigned_abs());
        if common.is_one() {
            break;
        }
    }
    common.into()
}

/// `a` times a positive number plus a multiple of `b`, without the variable `id`, in lowest terms.
/// The multiple is positive too if the two have `id` with opposite signs.
pub(super) fn eliminate(a: &Terms, b: &Terms, id: u32) -> Terms {
    let (Some(in_a), Some(in_b)) = (weight(a, id), weight(b, id)) else { return a.clone() };
    let (times_a, times_b) = (in_b * in_b.signum(), -in_a * in_b.signum());
    let (mut sum, mut rest) = (Vec::with_capacity(a.len() + b.len()), b.iter().peekable());
    for (id, own) in a {
        while let Some((earlier, other)) = rest.next_if(|term| term.0 < *id) {
            sum.push((*earlier, other * &times_b));
        }
        let other =
            rest.next_if(|term| term.0 == *id).map_or(IBig::ZERO, |term| &term.1 * &times_b);
        sum.extend(Some((*id, own * &times_a + other)).filter(|term| !term.1.is_zero()));
    }
    sum.extend(rest.map(|(id, other)| (*id, other * &times_b)));
    let common = divisor(sum.iter().map(|term| &term.1));
    if !common.is_one() {
        sum.iter_mut().for_each(|term| term.1 /= &common);
    }
    sum
}

/// The work of making these terms. Long numbers cost by the square of their length.
pub(super) fn cost(terms: &Terms) -> usize {
    4 + terms.iter().map(|term| (1 + term.1.bit_len() / 128).pow(2)).sum::<usize>()
}
