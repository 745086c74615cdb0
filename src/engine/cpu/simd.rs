//! Picks the vector instructions at run time.

use std::fmt;

use super::{Worker, direct};
use crate::engine::Failure;

/// The vector instructions of the CPU engine. All give the same results, bit for bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Simd {
    /// The widest that the processor has.
    #[default]
    Auto,
    /// AVX-512, on x86-64.
    Avx512,
    /// AVX2, on x86-64.
    Avx2,
    /// What every processor of its kind has, such as SSE2 or NEON.
    Baseline,
}

/// Lanes for a few runs, or for runs whose samples are large.
const NARROW: usize = 8;

impl Simd {
    /// Whether this processor has these instructions.
    pub fn is_available(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            match self {
                Simd::Avx512 => {
                    has!("avx512f") && has!("avx512dq") && has!("avx512vl") && has!("avx512bw")
                }
                Simd::Avx2 => has!("avx2"),
                Simd::Auto | Simd::Baseline => true,
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        matches!(self, Simd::Auto | Simd::Baseline)
    }

    /// What [`Simd::Auto`] stands for on this processor.
    pub fn widest() -> Self {
        [Simd::Avx512, Simd::Avx2]
            .into_iter()
            .find(|simd| simd.is_available())
            .unwrap_or(Simd::Baseline)
    }

    /// Simulates a worker's `share` of the runs by the direct method.
    pub(super) fn simulate(self, worker: &mut Worker, share: u64) -> Result<(), Failure> {
        let wide = share >= 3 * NARROW as u64 && worker.job.cells() <= 1 << 17;
        match if self == Simd::Auto { Simd::widest() } else { self } {
            // SAFETY: the guard has just found the features that the function is compiled for.
            #[cfg(target_arch = "x86_64")]
            Simd::Avx512 if Simd::Avx512.is_available() => unsafe { with_avx512(worker, wide) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Simd::Avx2 if Simd::Avx2.is_available() => unsafe { with_avx2(worker, wide) },
            _ => in_lanes::<32>(worker, wide),
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512dq,avx512vl,avx512bw")]
fn with_avx512(worker: &mut Worker, wide: bool) -> Result<(), Failure> {
    in_lanes::<64>(worker, wide)
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
fn with_avx2(worker: &mut Worker, wide: bool) -> Result<(), Failure> {
    in_lanes::<32>(worker, wide)
}

/// Everything below is inlined, so that it is compiled with its caller's instructions.
#[inline(always)]
fn in_lanes<const WIDE: usize>(worker: &mut Worker, wide: bool) -> Result<(), Failure> {
    if wide { direct::simulate::<WIDE>(worker) } else { direct::simulate::<NARROW>(worker) }
}

impl fmt::Display for Simd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Simd::Auto => "auto",
            Simd::Avx512 => "AVX-512",
            Simd::Avx2 => "AVX2",
            Simd::Baseline => "baseline SIMD",
        })
    }
}
