//! Remembers the values of formulas that read at most two counts. A message's links mostly repeat
//! a few such formulas, of small counts, in every location.

use rustc_hash::FxHashMap;

use crate::compile::{CompiledExpr, ExprTable};
use crate::model::Expr;

const BITS: u32 = 10;

/// Numbers formulas, alike if they differ only in the slots that they read.
#[derive(Default)]
pub(super) struct Functions(FxHashMap<Vec<u64>, u32>);

impl Functions {
    /// The number and the two slots, which may be the same one.
    pub fn number(&mut self, formula: &CompiledExpr, table: &ExprTable) -> Option<(u32, [u32; 2])> {
        let CompiledExpr::General { shape, slots, coefficients } = *formula else { return None };
        let (mut key, mut read, mut is_plain) = (vec![shape.into()], Vec::new(), true);
        table.shapes[shape as usize].for_each_leaf(&mut |leaf| match *leaf {
            Expr::Parameter(id) => {
                key.push(table.coefficients[(coefficients + id) as usize].to_bits())
            }
            Expr::Count(id) if read.len() <= 2 => {
                let slot = table.slots[(slots + id) as usize];
                read.extend((!read.contains(&slot)).then_some(slot));
                key.push((slot != read[0]).into());
            }
            _ => is_plain = false,
        });
        (is_plain && read.len() <= 2).then_some(())?;
        let next = self.0.len() as u32;
        Some((*self.0.entry(key).or_insert(next), [*read.first()?, *read.last()?]))
    }
}

/// Each entry has its function, counts and value. A new one replaces whichever has its hash.
pub(super) struct Memo(Vec<([u32; 3], f64)>);

impl Memo {
    pub fn new(is_needed: bool) -> Self {
        Self(vec![([u32::MAX; 3], 0.0); usize::from(is_needed) << BITS])
    }

    #[inline(always)]
    pub fn value(&mut self, function: u32, [a, b]: [u32; 2], find: impl FnOnce() -> f64) -> f64 {
        let mixed = (function << 20 ^ a << 10 ^ b).wrapping_mul(0x9e37_79b1);
        let (key, value) = &mut self.0[(mixed >> (32 - BITS)) as usize];
        if (key[0] ^ function) | (key[1] ^ a) | (key[2] ^ b) != 0 {
            (*key, *value) = ([function, a, b], find());
        }
        *value
    }
}
