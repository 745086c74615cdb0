//! Puts a model's shader together from the files in `shaders/` and generated text.

mod dead_code;
mod direct;
mod direct_delays;
mod direct_thinning;
mod forms;
mod monotone;
#[cfg(test)]
mod portability;
mod print;
mod tables;
mod unrolled_formulas;

use super::{Kernel, Program};
use crate::diagnostics::{Code, Diagnostic};
#[cfg(test)]
pub(crate) use {forms::Meaning, forms::print as print_form, print::Body};

/// Drivers take minutes over a shader much longer than this.
const MOST_LINES: usize = 20_000;

macro_rules! shader {
    ($($name:literal),*) => {
        concat!($(include_str!(concat!("../../../shaders/", $name, ".wgsl")), "\n"),*)
    };
}

#[cfg(test)]
pub(crate) const LIBRARY: &str =
    shader!("random", "binomial", "poisson", "operators", "floats", "interval", "layout", "basics");
const COMMON: &str = concat!(
    shader!("driver", "monitor", "bytecode", "start", "sums", "distance"),
    shader!("delays", "calendar", "members", "resumption", "double"),
    shader!("variates", "binomial", "poisson"),
    shader!("eval", "floats", "operators", "random", "layout", "basics")
);
const CHANNELS: &str = concat!(
    shader!("fire", "propensity_cache", "brackets", "interval"),
    shader!("selector", "rejection", "sum_tree")
);
const MULTINOMIAL: &str = shader!("multinomial", "multi_fire", "receptions");
const TAU_LEAPING: &str = shader!("tau_leaping", "leap", "step_size", "enclosure");
const RECORDING: &str = shader!("recording");
const COOPERATIVE: &str = shader!("cooperative", "cooperative_recording");

/// One module with the entry points `start`, `advance`, `reduce` and `score`.
#[derive(Debug)]
pub(crate) struct Shader {
    pub source: String,
    /// What it expects in `words` after the levels of schedules: the levels derived from those, then
    /// the coefficients of an unrolled shader.
    pub coefficients: Vec<f64>,
}

impl Shader {
    pub fn generate(program: &Program) -> Result<Self, Diagnostic> {
        let mut coefficients = program.formulas.float_code().levels.clone();
        let cooperates = program.cooperates();
        let (generated, parts): (_, &[&str]) = match &program.kernel {
            Kernel::Direct => (direct::generate(program, &mut coefficients), &[]),
            Kernel::PerAgent { moves, .. } => {
                (tables::of_agent_moves(program, moves), &[shader!("per_agent"), RECORDING])
            }
            Kernel::Channels(channels) if cooperates => {
                (tables::of_channels(program, channels), &[shader!("wide_events"), CHANNELS])
            }
            Kernel::Channels(channels) => (
                tables::of_channels(program, channels),
                &[shader!("channels"), CHANNELS, RECORDING],
            ),
            Kernel::TauLeaping { plan, channels } => {
                let (method, tasks) = match plan.settings.dt {
                    Some(_) => (shader!("fixed_steps"), shader!("fixed_tasks", "leap_passes")),
                    None => (TAU_LEAPING, shader!("tau_tasks", "leap_passes")),
                };
                let own = if cooperates { tasks } else { RECORDING };
                (tables::of_channels(program, channels), &[method, own, MULTINOMIAL, CHANNELS])
            }
            Kernel::Individual => {
                return Err(Diagnostic::new(Code::BadSetting, "the method `agents` has no shader"));
            }
        };
        let generated =
            generated + "\n" + &tables::of_events(program) + "\n" + &tables::of_monitor(program);
        if generated.lines().count() > MOST_LINES {
            let message =
                format!("the model's expressions need a shader of over {MOST_LINES} lines");
            return Err(Diagnostic::new(Code::Unsupported, message).with_help("use `--device cpu`"));
        }
        let entry_point = if cooperates { COOPERATIVE } else { shader!("independent") };
        let source = [&[generated.as_str()], parts, &[COMMON, entry_point]].concat().join("\n");
        Ok(Self { source, coefficients })
    }

    /// The same for every model, with the entry points `evaluate`, `count` and `list`.
    pub fn of_summaries() -> Self {
        Self { source: shader!("summaries", "double", "basics").into(), coefficients: Vec::new() }
    }

    /// The module without the code that its switches turn off, checked against core WGSL with no
    /// optional capability.
    pub fn validate(&self) -> Result<(naga::Module, naga::valid::ModuleInfo), Diagnostic> {
        use naga::valid::{Capabilities, ValidationFlags, Validator};
        let invalid = |report: String| {
            Diagnostic::new(Code::DeviceFailure, "the generated shader is invalid").with_help(
                format!("this is a bug in paloma-gpu; `--device cpu` avoids it\n{report}"),
            )
        };
        let mut module = naga::front::wgsl::parse_str(&self.source)
            .map_err(|error| invalid(error.emit_to_string(&self.source)))?;
        dead_code::remove(&mut module);
        let info = Validator::new(ValidationFlags::all(), Capabilities::empty())
            .validate(&module)
            .map_err(|error| invalid(error.emit_to_string(&self.source)))?;
        Ok((module, info))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::Algorithm;

    /// Run it with `UPDATE_SNAPSHOTS=1` to accept a change.
    #[test]
    fn the_generated_part_of_a_shader_has_not_changed() {
        let text = "species X = 5 max 9, Y; rule grow: X -> 2 X @ #X / (1 + #Y);
            rule turn: 2 X -> Y @ #X * #X; when #Y > 3: Y = 0;";
        let model = crate::Model::parse(text).unwrap().ir;
        for algorithm in [Algorithm::Direct, Algorithm::Tree] {
            let observables = crate::lang::observables(&model, &[]).unwrap();
            let program = Program::compile(&model, observables, algorithm, None).unwrap();
            let source = Shader::generate(&program).unwrap().source;
            let headers = [COMMON, shader!("channels")].map(|file| file.lines().next().unwrap());
            let end = headers.iter().filter_map(|header| source.find(header)).min().unwrap();
            let path = format!("tests/snapshots/{algorithm}.wgsl");
            if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
                std::fs::write(&path, &source[..end]).unwrap();
            }
            assert_eq!(source[..end], std::fs::read_to_string(path).unwrap());
        }
    }
}
