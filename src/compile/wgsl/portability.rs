//! Shaders of every kind, held against what DirectX 12 is known to mishandle.

use std::collections::HashSet;
use std::sync::Arc;

use naga::back::{hlsl, pipeline_constants};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use naga::{Block, Expression, Function, Handle, Module, ShaderStage, Statement, SwitchValue};

use super::Shader;
use crate::compile::{Algorithm, Kernel, MonitorSpec, Program, TauSettings};
use crate::diagnostics::{Code, Diagnostic};
use crate::lang;
use crate::model::{Expr, PopulationModel};

const ALGORITHMS: [Algorithm; 4] =
    [Algorithm::Direct, Algorithm::Walkers, Algorithm::Thinning, Algorithm::Tree];

/// Mass action, in which each event moves one agent.
const PLAIN: &str = "param k = 1; species S = 90, I = 10;
    rule infect: S -> I @ 0.01 * k * #S * #I; rule wane: S -> I @ #S; rule heal: I -> S @ #I;";
/// Likewise, at rates that read several other counts.
const CROWDED: &str = "agent S = ??(contact, 0.8)@Wt{2}.I + (vaccinate, 0.5).R;
    agent I = !!(contact, 1)@IR{all}.I + ??(contact, 1)@Wt{1}.I + (recover, 1).R;
    agent R = ??(contact, 1)@Wt{1}.R + (wane, 1).S; init S = 12, I = 2;
    rule relapse: R -> I @ 2 * #R * #S / (3 + #S);";
const WEIGHTED_SUM: &str = "species A = 5, B = 5, C = 5, D max 9;
    rule mix: A -> D @ #A * max(0, 90 - sum(2 * #B, 3 * #C, 5 * #D)); rule back: D -> A + B + C @ #D;";
const EVENTS: &str = "param r = steps(0: 1, 1: 2) every 2; species Z; rule up: 0 -> Z @ r;
    at 1: Z = 2 * #Z; when #Z > 9: Z = 0;";
const MESSAGES: &str = "agent Deaf; agent Tower = !(beep, 1)@IR{all}.Tower + !!(tap, 1)@IR{all}.Tower;
    agent Ear = ?(beep, 0.1)@Pr{1}.Deaf + ??(tap, 0.5)@Wt{1 + #Deaf}.Deaf; init Tower = 1, Ear = 9;";
const OPERATORS: &str = "species X = 1, Y = 2; rule r: 0 -> X + Y @ abs(-#X) + exp(#X) * log(#Y)
    / sqrt(#X) + floor(#X) % ceil(#Y) + min(#X, #Y) ^ max(#X, 1) + (1 - exp(#Y))
    + (if #X < 1 or #X <= #Y and not #X == 2 or #Y != 3 then 1 else 0);";
const TIMED: &str = "species T = poisson(3); rule in_season: 0 -> T @ 2 + sin(time) * tanh(time);
    rule wave: T -> 0 @ 2 + cos(#T * time); at 0.5 every 1: T = binomial(#T, 0.5); until 2;";
const DELAYED: &str = "species E, P; rule begin: 0 -> E @ 3; rule abort: E -> 0 @ #E;
    rule finish: E -> (geometric(0.4)) P after gamma(1.5, 1); rule ripen: P -> 0 after 1;";
/// A sender with too many links to be switched off beforehand, and a hub.
const HUBS: &str =
    "agent T = !!(m, 1)@IR{all}.T; agent A(i in 1..17) = ??(m, 1)@Wt{1}.nil; init T = 1;
    for i in 1..17: rule come: 0 -> A(i) @ (#T + #A) / (2 + #A);";
/// Too many for the direct method's registers, and many rates of one form that has no proof.
const MANY: &str = "species X(i in 1..80), K = 4;
    for i in 1..10: rule a: 0 -> X(i) @ abs(i * #K^1.5 - sqrt(#K));
    for i in 11..30: rule b: 0 -> X(i) @ i * #K;";
/// Wide enough for a workgroup.
const PATCHES: &str = "species S(i in 1..200) = 90, I(i in 1..200) = 10;
    for i in 1..200: { rule infect: S(i) -> I(i) @ #S(i) * #I(i); rule heal: I(i) -> S(i) @ #I(i); }";

fn parsed(parts: &[&str]) -> Arc<PopulationModel> {
    crate::Model::parse(&parts.join("\n")).unwrap().ir
}

fn compiled(
    model: &Arc<PopulationModel>,
    algorithm: Algorithm,
    leaping: Option<TauSettings>,
) -> Result<Program, Diagnostic> {
    Program::compile(model, lang::observables(model, &[]).unwrap(), algorithm, leaping)
}

/// With a condition that is a range of one count, or a general formula.
fn monitored(parts: &[&str], stop: &str, algorithm: Algorithm) -> Result<Program, Diagnostic> {
    let model = parsed(parts);
    let observables = lang::observables(&model, &[format!("stop={stop}")]).unwrap();
    let (stop, span) = (observables[0].value.clone(), observables[0].span.clone());
    let monitoring = MonitorSpec { stops: [Expr::ZERO, stop], reward_rate: Expr::Count(0), span };
    Program::monitored((&model, &[1.0]), observables, algorithm.into(), monitoring)
}

/// Each with a name that has its algorithm and its features.
fn shaders() -> Vec<(String, Module)> {
    let tau = Some(TauSettings { epsilon: 0.03, threshold: None, dt: None });
    let hybrid = Some(TauSettings { epsilon: 0.03, threshold: Some(100), dt: None });
    let fixed = Some(TauSettings { epsilon: 0.03, threshold: None, dt: Some(0.1) });
    let swept = Arc::new(parsed(&[PLAIN]).with_parameter_sets(vec![(0, vec![1.0, 2.0])]));
    let mut shaders = Vec::new();
    for algorithm in ALGORITHMS {
        let of = |parts: &[&str], leaping| compiled(&parsed(parts), algorithm, leaping);
        let kinds = [
            ("plain", of(&[PLAIN], None)),
            ("crowds", of(&[CROWDED], None)),
            ("sums-events", of(&[WEIGHTED_SUM, EVENTS], None)),
            ("messages", of(&[MESSAGES], None)),
            ("operators", of(&[OPERATORS], None)),
            ("hubs", of(&[HUBS], None)),
            ("time", of(&[TIMED], None)),
            ("delays", of(&[DELAYED, MESSAGES, EVENTS], None)),
            ("tau-time", of(&[TIMED], tau)),
            (
                "hub-of-operators",
                of(&[&OPERATORS.replace("rule r", "for i in 1..3: rule r")], None),
            ),
            (
                "hub-of-sums",
                of(&[&WEIGHTED_SUM.replace("rule mix", "for i in 1..9: rule mix")], None),
            ),
            ("sweep", compiled(&swept, algorithm, None)),
            ("monitor", monitored(&[PLAIN], "#I > 50", algorithm)),
            ("monitor-events", monitored(&[EVENTS], "#Z * #Z > 50", algorithm)),
            ("tau-sums-events", of(&[WEIGHTED_SUM, EVENTS], tau)),
            ("tau-operators", of(&[OPERATORS], tau)),
            ("hybrid-messages", of(&[MESSAGES], hybrid)),
            ("binomial-sums-events", of(&[WEIGHTED_SUM, EVENTS], fixed)),
            ("binomial-messages", of(&[MESSAGES], fixed)),
        ];
        let before = shaders.len();
        for (kind, program) in kinds {
            let name = format!("{algorithm}-{kind}");
            let may_refuse = matches!(algorithm, Algorithm::Direct | Algorithm::Walkers);
            match program.and_then(|program| Shader::generate(&program)?.validate()) {
                Ok((module, _)) => shaders.push((name, module)),
                Err(error) if may_refuse && error.is(Code::UnfitAlgorithm) => {}
                Err(error) => panic!("{name}: {}", error.render(false)),
            }
        }
        assert!(shaders.len() >= before + 3, "{algorithm} takes too few of the models");
    }
    let blocks = compiled(&parsed(&[MANY]), Algorithm::Direct, None).unwrap();
    shaders
        .push(("direct-blocks".into(), Shader::generate(&blocks).unwrap().validate().unwrap().0));
    let stays = parsed(&[&DELAYED.replace("(geometric(0.4))", "")]);
    let resumed = Program::resumable((&stays, &[]), Vec::new(), Algorithm::Direct.into(), None);
    let resumed = Shader::generate(&resumed.unwrap()).unwrap().validate().unwrap().0;
    shaders.push(("direct-resumed-delays".into(), resumed));
    shaders.push(("summaries".into(), Shader::of_summaries().validate().unwrap().0));
    for (name, leaping) in [("cooperative-tau", tau), ("cooperative-binomial", fixed)] {
        let program = compiled(&parsed(&[PATCHES, EVENTS]), Algorithm::Tree, leaping).unwrap();
        assert!(program.passes().is_some());
        shaders.push((name.into(), Shader::generate(&program).unwrap().validate().unwrap().0));
    }
    let mut wide = monitored(&[MESSAGES, EVENTS], "#Z > 50", Algorithm::Tree).unwrap();
    if let Kernel::Channels(own) = &mut wide.kernel {
        own.has_wide_events = true;
    }
    shaders.push((
        "cooperative-events".into(),
        Shader::generate(&wide).unwrap().validate().unwrap().0,
    ));
    shaders
}

/// With those that are nested in them.
fn statements(block: &Block) -> Vec<&Statement> {
    fn nested(statement: &Statement) -> Vec<&Block> {
        match statement {
            Statement::Block(inner) => vec![inner],
            Statement::If { accept, reject, .. } => vec![accept, reject],
            Statement::Switch { cases, .. } => cases.iter().map(|case| &case.body).collect(),
            Statement::Loop { body, continuing, .. } => vec![body, continuing],
            _ => Vec::new(),
        }
    }
    block.iter().chain(block.iter().flat_map(nested).flat_map(statements)).collect()
}

fn results(statement: &Statement) -> Vec<Handle<Expression>> {
    match statement {
        Statement::Emit(range) => range.clone().collect(),
        Statement::Call { result, .. } | Statement::Atomic { result, .. } => {
            Vec::from_iter(*result)
        }
        _ => Vec::new(),
    }
}

fn operands(expression: &Expression) -> Vec<Handle<Expression>> {
    use Expression::*;
    match *expression {
        AccessIndex { base: a, .. }
        | Splat { value: a, .. }
        | Swizzle { vector: a, .. }
        | Load { pointer: a }
        | Unary { expr: a, .. }
        | Relational { argument: a, .. }
        | As { expr: a, .. }
        | ArrayLength(a) => vec![a],
        Access { base: a, index: b } | Binary { left: a, right: b, .. } => vec![a, b],
        Select { condition, accept, reject } => vec![condition, accept, reject],
        Math { arg, arg1, arg2, arg3, .. } => {
            [Some(arg), arg1, arg2, arg3].into_iter().flatten().collect()
        }
        Compose { ref components, .. } => components.clone(),
        _ => panic!("list the operands of {expression:?}"),
    }
}

fn reads(function: &Function, statement: &Statement) -> Vec<Handle<Expression>> {
    match statement {
        Statement::Emit(range) => {
            range.clone().flat_map(|handle| operands(&function.expressions[handle])).collect()
        }
        Statement::If { condition: a, .. } | Statement::Switch { selector: a, .. } => vec![*a],
        Statement::Loop { break_if: a, .. } => Vec::from_iter(*a),
        Statement::Store { pointer, value } | Statement::Atomic { pointer, value, .. } => {
            vec![*pointer, *value]
        }
        Statement::Call { arguments, .. } => arguments.clone(),
        Statement::Block(_) | Statement::Break | Statement::Continue => Vec::new(),
        _ => panic!("list the operands of {statement:?}"),
    }
}

/// naga's HLSL puts `continuing` before the body, where the body's values are out of scope or are
/// computed anew from variables that have changed.
const LATE_READ: &str = "`continuing` reads a value of the loop's body; keep it in a `var`";
/// FXC's error X3507.
const IDLE_SWITCH: &str = "a `switch` has only a default";

fn hazard(function: &Function, statement: &Statement) -> Option<&'static str> {
    match statement {
        Statement::Loop { body, continuing, break_if } => {
            let of_body: HashSet<_> = statements(body).into_iter().flat_map(results).collect();
            let late = statements(continuing).into_iter().flat_map(|it| reads(function, it));
            late.chain(*break_if).any(|value| of_body.contains(&value)).then_some(LATE_READ)
        }
        Statement::Switch { cases, .. } => {
            cases.iter().all(|case| case.value == SwitchValue::Default).then_some(IDLE_SWITCH)
        }
        _ => None,
    }
}

/// Each with the name of its function.
fn hazards(module: &Module) -> Vec<(&str, &'static str)> {
    let functions = module.functions.iter().map(|(_, function)| function);
    let mut found = Vec::new();
    for function in functions.chain(module.entry_points.iter().map(|entry| &entry.function)) {
        let name = function.name.as_deref().unwrap_or_default();
        let all = statements(&function.body).into_iter();
        found.extend(all.filter_map(|it| Some((name, hazard(function, it)?))));
    }
    found
}

#[test]
fn hazards_are_found_wherever_they_stand() {
    let source = "var<private> n: i32;
        fn next() -> bool { n++; return n > 3; }
        fn call() { loop { let done = next(); continuing { break if done; } } }
        fn operand() { if n > 0 { loop { let old = n; n++; continuing { break if old > 3; } } } }
        fn stored() { loop { let old = n; if next() { break; } continuing { if n > 1 { n = old; } } } }
        fn idle() { loop { switch n { default: { return; } } } }
        fn sound() {
            let most = n;
            var done: bool;
            loop { done = next(); continuing { let now = n; break if done || now > most; } }
            switch n { case 1: { n++; } default: {} }
        }";
    assert_eq!(
        hazards(&naga::front::wgsl::parse_str(source).unwrap()),
        [("call", LATE_READ), ("operand", LATE_READ), ("stored", LATE_READ), ("idle", IDLE_SWITCH)]
    );
}

#[test]
fn no_shader_has_a_hazard_for_directx() {
    for (name, module) in shaders() {
        assert_eq!(hazards(&module), [], "{name}");
    }
}

/// As wgpu does it.
fn translations(mut module: Module) -> Vec<(String, String)> {
    naga::compact::compact(&mut module, naga::compact::KeepUnused::No);
    let info =
        Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
    let translate = |name: &str| {
        let entry = Some((ShaderStage::Compute, name));
        let (module, info) =
            pipeline_constants::process_overrides(&module, &info, entry, &Default::default())
                .unwrap();
        let options = hlsl::Options {
            restrict_indexing: true,
            force_loop_bounding: true,
            ..Default::default()
        };
        let entry_point = Some((ShaderStage::Compute, name.to_owned()));
        let (mut text, pipeline) =
            (String::new(), hlsl::PipelineOptions { entry_point, ..Default::default() });
        hlsl::Writer::new(&mut text, &options, &pipeline).write(&module, &info, None).unwrap();
        (name.to_owned(), text)
    };
    module.entry_points.iter().map(|entry| translate(&entry.name)).collect()
}

#[test]
#[ignore = "scripts/test-hlsl runs it, and compiles what it writes"]
fn write_hlsl() {
    let folder = std::env::var("HLSL_FOLDER").expect("HLSL_FOLDER says where to write");
    for (name, module) in shaders() {
        for (entry, text) in translations(module) {
            std::fs::write(format!("{folder}/{name}.{entry}.hlsl"), text).unwrap();
        }
    }
}
