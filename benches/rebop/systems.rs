//! The benchmark models, compiled by rebop's macro, which is its fastest form.

use rebop::define_system;

/// A model that rebop simulates, with `N` observed counts.
pub trait System<const N: usize> {
    fn start(seed: u64) -> Self;
    fn counts_at(&mut self, time: f64) -> [isize; N];
}

define_system! {
    beta gamma;
    Sir { S, I, R }
    infect:  S + I => 2 I @ beta
    recover: I => R       @ gamma
}

impl System<3> for Sir {
    fn start(seed: u64) -> Self {
        let mut system = Self::with_parameters(1e-4, 0.01);
        system.seed(seed);
        Self { S: 999, I: 1, ..system }
    }

    fn counts_at(&mut self, time: f64) -> [isize; 3] {
        self.advance_until(time);
        [self.S, self.I, self.R]
    }
}

define_system! {
    ;
    Vilar { Da, Dr, Dpa, Dpr, Ma, Mr, A, R, C }
    bind_a:             Da + A => Dpa   @ 1.0
    bind_r:             Dr + A => Dpr   @ 1.0
    release_a:          Dpa => Da + A   @ 50.0
    release_r:          Dpr => Dr + A   @ 100.0
    transcribe_a:       Da => Da + Ma   @ 50.0
    transcribe_r:       Dr => Dr + Mr   @ 0.01
    transcribe_a_bound: Dpa => Dpa + Ma @ 500.0
    transcribe_r_bound: Dpr => Dpr + Mr @ 50.0
    translate_a:        Ma => Ma + A    @ 50.0
    translate_r:        Mr => Mr + R    @ 5.0
    sequester:          A + R => C      @ 2.0
    decay_c:            C => R          @ 1.0
    decay_a:            A =>            @ 1.0
    decay_r:            R =>            @ 0.2
    decay_ma:           Ma =>           @ 10.0
    decay_mr:           Mr =>           @ 0.5
}

impl System<9> for Vilar {
    fn start(seed: u64) -> Self {
        let mut system = Self::new();
        system.seed(seed);
        Self { Da: 1, Dr: 1, ..system }
    }

    fn counts_at(&mut self, time: f64) -> [isize; 9] {
        self.advance_until(time);
        [self.Da, self.Dr, self.Dpa, self.Dpr, self.Ma, self.Mr, self.A, self.R, self.C]
    }
}

/// Writes out a ring's reactions. Each recursion has reaction names of its own, by hygiene.
macro_rules! ring {
    ([$($done:tt)*] [$($reactions:tt)*] $s:ident $i:ident $next_s:ident $next_i:ident $($rest:ident)*) => {
        ring! {
            [$($done)* $s $i]
            [$($reactions)*
                infect:  $s + $i => 2 $i @ 2.0 / 46.0
                recover: $i => $s        @ 1.0
                s_on:    $s => $next_s   @ 1.0
                s_back:  $next_s => $s   @ 1.0
                i_on:    $i => $next_i   @ 1.0
                i_back:  $next_i => $i   @ 1.0]
            $next_s $next_i $($rest)*
        }
    };
    ([$($s:ident $i:ident)*] [$($reactions:tt)*] $first_s:ident $first_i:ident) => {
        define_system! { ; Ring { $($s, $i),* } $($reactions)* }

        impl System<2> for Ring {
            fn start(seed: u64) -> Self {
                let mut system = Self::new();
                system.seed(seed);
                for (place, counts) in [$((&mut system.$s, &mut system.$i)),*].into_iter().enumerate() {
                    let source = [7, 13, 34, 36, 40].contains(&place);
                    (*counts.0, *counts.1) = if source { (5, 5) } else { (50, 0) };
                }
                system
            }

            fn counts_at(&mut self, time: f64) -> [isize; 2] {
                self.advance_until(time);
                [0 $(+ self.$s)*, 0 $(+ self.$i)*]
            }
        }
    };
}

ring! {
    [] []
    S0 I0 S1 I1 S2 I2 S3 I3 S4 I4 S5 I5 S6 I6 S7 I7 S8 I8 S9 I9
    S10 I10 S11 I11 S12 I12 S13 I13 S14 I14 S15 I15 S16 I16 S17 I17 S18 I18 S19 I19
    S20 I20 S21 I21 S22 I22 S23 I23 S24 I24 S25 I25 S26 I26 S27 I27 S28 I28 S29 I29
    S30 I30 S31 I31 S32 I32 S33 I33 S34 I34 S35 I35 S36 I36 S37 I37 S38 I38 S39 I39
    S40 I40 S41 I41 S42 I42 S43 I43 S44 I44 S45 I45 S46 I46 S47 I47 S48 I48 S49 I49
    S0 I0
}

pub fn sir(work: &crate::Work, runs: u64) -> crate::Check {
    simulate::<3, Sir>(work, runs)
}

pub fn vilar(work: &crate::Work, runs: u64) -> crate::Check {
    simulate::<9, Vilar>(work, runs)
}

pub fn ring(work: &crate::Work, runs: u64) -> crate::Check {
    simulate::<2, Ring>(work, runs)
}

/// Does what an ensemble does: sums each count and its square at each sample time.
fn simulate<const N: usize, S: System<N>>(work: &crate::Work, runs: u64) -> crate::Check {
    let mut sums = vec![[(0, 0); N]; work.points];
    for run in 0..runs {
        let mut system = S::start(run);
        for (point, row) in sums.iter_mut().enumerate() {
            let time = work.until * point as f64 / (work.points - 1) as f64;
            for (sums, count) in row.iter_mut().zip(system.counts_at(time)) {
                *sums = (sums.0 + count, sums.1 + count * count);
            }
        }
    }
    let (sum, squares) = std::hint::black_box(&sums)[work.points - 1][N - 1];
    let mean = sum as f64 / runs as f64;
    (mean, ((squares as f64 / runs as f64 - mean * mean) / (runs - 1) as f64).sqrt())
}
