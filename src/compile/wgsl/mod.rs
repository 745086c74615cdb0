//! Puts a model's shader together from the files in `shaders/` and generated text.

mod direct;
mod print;
mod tables;

use super::{Algorithm, Program};
use crate::diagnostics::{Code, Diagnostic};
#[cfg(test)]
pub(crate) use print::Body;

/// Drivers take minutes over a shader much longer than this.
const MOST_LINES: usize = 20_000;

pub(crate) const JOB: &str = include_str!("../../../shaders/job.wgsl");
pub(crate) const RANDOM: &str = include_str!("../../../shaders/random.wgsl");
pub(crate) const BINOMIAL: &str = include_str!("../../../shaders/binomial.wgsl");
pub(crate) const OPERATORS: &str = include_str!("../../../shaders/operators.wgsl");
const START: &str = include_str!("../../../shaders/start.wgsl");
const ADVANCE: &str = include_str!("../../../shaders/advance.wgsl");
const SUMS: &str = include_str!("../../../shaders/sums.wgsl");
const FIRING: &str = include_str!("../../../shaders/firing.wgsl");
const RECORDING: &str = include_str!("../../../shaders/recording.wgsl");
const WALKERS: &str = include_str!("../../../shaders/walkers.wgsl");
const TREE: &str = include_str!("../../../shaders/tree.wgsl");
const THINNING: &str = include_str!("../../../shaders/thinning.wgsl");

/// One module with the entry points `start`, `advance` and `reduce`.
#[derive(Debug)]
pub(crate) struct Shader {
    pub source: String,
    /// What an unrolled shader expects at the start of `words`.
    pub coefficients: Vec<f64>,
}

impl Shader {
    pub fn generate(program: &Program) -> Result<Self, Diagnostic> {
        let mut coefficients = Vec::new();
        let (generated, parts): (_, &[&str]) = match program.algorithm {
            Algorithm::Thinning => {
                (tables::generate(program), &[FIRING, THINNING, BINOMIAL, RECORDING])
            }
            Algorithm::Tree => (tables::generate(program), &[FIRING, TREE, BINOMIAL, RECORDING]),
            Algorithm::Walkers => (tables::of_walkers(&program.walks), &[WALKERS, RECORDING]),
            Algorithm::Direct | Algorithm::Auto => {
                (direct::generate(program, &mut coefficients), &[])
            }
        };
        if generated.lines().count() > MOST_LINES {
            let message =
                format!("the model's expressions need a shader of over {MOST_LINES} lines");
            return Err(Diagnostic::new(Code::Unsupported, message).with_help("use `--device cpu`"));
        }
        let common = [ADVANCE, START, SUMS, OPERATORS, RANDOM, JOB];
        let source = [&[generated.as_str()], parts, &common].concat().join("\n");
        let shader = Self { source, coefficients };
        shader.validate()?;
        Ok(shader)
    }

    /// Checks the text against core WGSL, with no optional capability.
    pub fn validate(&self) -> Result<(naga::Module, naga::valid::ModuleInfo), Diagnostic> {
        use naga::valid::{Capabilities, ValidationFlags, Validator};
        let invalid = |report: String| {
            Diagnostic::new(Code::DeviceFailure, "the generated shader is invalid").with_help(
                format!("this is a bug in paloma-gpu; `--device cpu` avoids it\n{report}"),
            )
        };
        let module = naga::front::wgsl::parse_str(&self.source)
            .map_err(|error| invalid(error.emit_to_string(&self.source)))?;
        let info = Validator::new(ValidationFlags::all(), Capabilities::empty())
            .validate(&module)
            .map_err(|error| invalid(error.emit_to_string(&self.source)))?;
        Ok((module, info))
    }
}
