//! Shader functions beside their Rust twins, and the driver under faults.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use wgpu::BufferUsages as Usage;

use super::device::dispatch;
use super::layout::{self, Status, Uniforms};
use super::*;
use crate::compile::floats::{self, Input};
use crate::compile::wgsl::{Body, LIBRARY, Meaning, print_form};
use crate::compile::{Algorithm, AlgorithmChoice, Program, TauSettings};
use crate::engine::generated::{Design, KINDS};
use crate::engine::random::binomial::tests::{CASES, assert_binomial};
use crate::engine::random::poisson::tests::{MEANS, RARE_MEAN, assert_poisson, assert_rare};
use crate::engine::random::tests::{exact_exponential, spread_of_words};
use crate::engine::random::{Rng, Stream};
use crate::engine::{Control, RunBatch};
use crate::model::Expr;
use crate::model::expr::testing::{BINARY, Counts, UNARY};
use crate::model::expr::{Binary, Interval, Unary};

fn gpu() -> Gpu {
    Gpu::open(None, true).expect("the tests need a GPU adapter; scripts/test installs one")
}

/// Runs `body` once for each index `i` below `count`. It reads `words` and returns a word.
fn evaluate(gpu: &Gpu, library: &str, body: &str, words: &[u32], count: usize) -> Vec<u32> {
    let source = format!(
        "{library}
        fn probe(i: u32) -> u32 {{ {body} }}
        fn float(at: u32) -> f32 {{ return bitcast<f32>(words[at]); }}
        @compute @workgroup_size(WORKGROUP) fn main(@builtin(global_invocation_id) id: vec3<u32>) {{
            if id.x < arrayLength(&samples) {{ samples[id.x] = probe(id.x); }}
        }}"
    );
    let (bindings, bytes) = (gpu.bindings(), 4 * count as u64);
    let shader = Shader { source, coefficients: Vec::new() };
    let [kernel] = gpu.kernels(&shader, &bindings, ["main"]).unwrap();
    let (input, uniforms) =
        (gpu.constant_buffer(bytemuck::cast_slice(words)), gpu.buffer(1024, Usage::UNIFORM));
    let [state, output, status, sums] =
        [256, bytes, 256, 256].map(|size| gpu.buffer(size, Usage::STORAGE | Usage::COPY_SRC));
    let buffers =
        gpu.bind(&bindings, [&uniforms, &input, &input, &input, &state, &output, &status, &sums]);
    let staging = gpu.buffer(bytes, Usage::MAP_READ | Usage::COPY_DST);
    let mut encoder = gpu.device.create_command_encoder(&Default::default());
    dispatch(&mut encoder, &kernel, &buffers, count as u64);
    encoder.copy_buffer_to_buffer(&output, 0, &staging, 0, bytes);
    gpu.submit_and_read(encoder, (&staging, bytes), &Control::default(), <[u32]>::to_vec).unwrap()
}

/// The source with a generator that always gives `word`.
fn stuck(source: &str, word: u32) -> String {
    let output = "return rotate(s.x + s.w, 7u) + s.x;";
    assert!(source.contains(output));
    source.replace(output, &format!("return {word}u + (s.x & 0u);"))
}

#[test]
fn streams_are_those_of_the_cpu() {
    let body = "stream = new_stream(vec2(7u, 9u), vec2(i, 3u)); next_word(); next_word(); return next_word();";
    let third = |run: u64| {
        let mut stream = Stream::new(9 << 32 | 7, 3 << 32 | run);
        [(); 3].map(|()| stream.word())[2]
    };
    assert_eq!(evaluate(&gpu(), LIBRARY, body, &[0], 100), (0..100).map(third).collect::<Vec<_>>());
}

#[test]
fn the_exponential_is_the_inverse_of_its_distribution_function() {
    let words: Vec<_> = spread_of_words().collect();
    let found = evaluate(
        &gpu(),
        LIBRARY,
        "return bitcast<u32>(exponential(words[i]));",
        &words,
        words.len(),
    );
    for (word, bits) in words.into_iter().zip(found) {
        let ratio = f64::from(f32::from_bits(bits)) / exact_exponential(word);
        assert!((ratio - 1.0).abs() < 1e-6, "{word}: {ratio}");
    }
}

const DRAW: &str =
    "stream = new_stream(vec2(1u, words[0]), vec2(i, 0u)); dither = dither_of(next_word());
    return binomial(words[0], float(1u), float(2u));";

fn binomial_case(trials: u32, chance: f64) -> [u32; 3] {
    [trials, (chance as f32).to_bits(), ((1.0 - chance) as f32).to_bits()]
}

#[test]
fn draws_follow_the_binomial_distribution() {
    let gpu = gpu();
    for &(trials, chance) in CASES {
        let draws = evaluate(&gpu, LIBRARY, DRAW, &binomial_case(trials, chance), 1_000_000);
        assert_binomial(&draws, trials, chance);
    }
}

/// The sum of `words[1]` draws.
const POISSON: &str = "stream = new_stream(vec2(2u, words[0]), vec2(i, 0u)); var sum = 0u;
    for (var draw = 0u; draw < words[1]; draw++) { dither = dither_of(next_word()); sum += poisson(float(0u)); }
    return sum;";

#[test]
fn draws_follow_the_poisson_distribution() {
    let gpu = gpu();
    let sums = |mean: f64, each, count| {
        evaluate(&gpu, LIBRARY, POISSON, &[(mean as f32).to_bits(), each], count)
    };
    MEANS.iter().for_each(|&mean| assert_poisson(&sums(mean, 1, 2_000_000), mean));
    assert_rare(sums(RARE_MEAN, 1000, 500_000).iter().sum(), 5e8);
}

#[test]
fn extreme_words_give_a_count_in_range() {
    let gpu = gpu();
    for word in [0, u32::MAX] {
        let library = stuck(LIBRARY, word);
        let draw =
            |trials, chance| evaluate(&gpu, &library, DRAW, &binomial_case(trials, chance), 1)[0];
        assert!(CASES.iter().all(|&(trials, chance)| draw(trials, chance) <= trials));
        assert_eq!((draw(50, 0.0), draw(50, 1.0)), (0, 50));
        let draw =
            |mean: f64| evaluate(&gpu, &library, POISSON, &[(mean as f32).to_bits(), 1], 1)[0];
        assert!(
            MEANS.iter().all(|&mean| f64::from(draw(mean)) <= mean + 15.0 * mean.sqrt() + 128.0)
        );
        assert_eq!(draw(0.0), 0);
    }
}

/// A shader may give up on a value. It must never give a wrong one, or hide an undefined one.
#[test]
fn operators_agree_with_the_cpu() {
    let values = [
        -7.0,
        -2.5,
        -1.0,
        0.0,
        0.25,
        1.0,
        2.0,
        3.0,
        9.0,
        21.0,
        1000.0,
        f32::INFINITY,
        f32::NEG_INFINITY,
    ];
    let pairs: Vec<_> = values.iter().flat_map(|&a| values.map(|b| [a, b])).collect();
    let words: Vec<_> =
        pairs.iter().flatten().map(|value| value.clamp(-1e37, 1e37).to_bits()).collect();
    let unary = UNARY.iter().map(|&op| Expr::unary(op, Expr::Count(0)));
    let binary = BINARY.iter().map(|&op| Expr::binary(op, Expr::Count(0), Expr::Count(1)));
    let gpu = gpu();
    for expr in unary.chain(binary) {
        let body = Body::default();
        let operand =
            |leaf: Expr| format!("real(float(2u * i + {}u))", u32::from(leaf == Expr::Count(1)));
        let value = body.compute(&expr, operand);
        body.line(format!("return select(NONE, bitcast<u32>({value}.value), {value}.error <= max(1e-4 * abs({value}.value), 1e-36));"));
        let found = evaluate(&gpu, LIBRARY, &body.text(0), &words, pairs.len());
        for (pair, bits) in pairs.iter().zip(found) {
            let (exact, found) =
                (expr.eval(&Counts(pair.map(f64::from))), f64::from(f32::from_bits(bits)));
            let is_wave = matches!(expr, Expr::Unary(Unary::Sin | Unary::Cos, _));
            let agrees = match exact.abs() {
                // The rounding of so wide an angle has to show in the error.
                _ if is_wave && pair[0].abs() >= 1000.0 => found.is_nan(),
                _ if found.is_nan() => {
                    exact.is_nan() || pair.iter().any(|value| value.is_infinite())
                }
                1e37.. => found * exact.signum() > 0.99e37,
                _ => (found - exact).abs() <= 2e-5 * exact.abs() + 1e-36,
            };
            assert!(agrees, "{expr:?} of {pair:?} is {found}, not {exact}");
        }
    }
}

#[test]
fn proved_rates_agree_with_the_cpu() {
    let gpu = gpu();
    for rate in floats::tests::TEXTBOOK {
        let Program { formulas, reactions, .. } = &floats::tests::program_of(rate);
        let (formula, code) = (&reactions.all[0].propensity, formulas.float_code());
        let (states, inputs) = (floats::tests::states(&formulas.most), code.inputs_of(formula));
        let levels =
            Vec::from_iter(formulas.levels.iter().map(|it| it.0).chain(code.levels.clone()));
        let word = |input: &Input, counts: &[u32]| match *input {
            Input::Number(value) => pack::float(value),
            Input::Count(slot) => counts[slot as usize],
            Input::Level { index, first } => {
                pack::float(levels[(first + counts[index as usize]) as usize])
            }
            Input::Sum(sum) => {
                let terms = formulas.terms_of(sum).iter();
                pack::float(terms.map(|term| term.0 * f64::from(counts[term.1 as usize])).sum())
            }
        };
        let words = states.iter().flat_map(|counts| inputs.iter().map(|input| word(input, counts)));
        let (body, mut places) = (Body::default(), 0..);
        let value = print_form(code.steps_of(formula), Meaning::Rate, &body, |op| {
            let kind = if op == floats::Op::Count { "i32" } else { "f32" };
            format!("bitcast<{kind}>(words[{}u * i + {}u])", inputs.len(), places.next().unwrap())
        });
        body.line(format!("return bitcast<u32>({value});"));
        let found = evaluate(&gpu, LIBRARY, &body.text(0), &Vec::from_iter(words), states.len());
        for (counts, bits) in states.iter().zip(found) {
            let found = f64::from(f32::from_bits(bits));
            let verdict = floats::tests::is_right(formulas, formula, counts, found);
            assert!(verdict != Some(false), "{rate} at {counts:?} is {found:e}");
        }
    }
}

/// WGSL leaves the result of an overflow open, and lavapipe's infinity would hide that.
#[test]
fn no_product_or_quotient_overflows() {
    let sizes = [0.0, 2e-37, 1e-20, 1.0, 3.0, 1e20, 9e36, 1e37f32];
    let reals = Vec::from_iter(sizes.iter().flat_map(|&value| sizes.map(|error| [value, error])));
    let words = reals.iter().flat_map(|&a| reals.iter().flat_map(move |&b| [a, b]));
    let words = Vec::from_iter(words.flatten().map(f32::to_bits));
    let head = "fn result(value: f32, inherited: f32, plain: bool, known: bool) -> Real {";
    assert!(LIBRARY.contains(head));
    let watched =
        format!("var<private> most: f32; {head} most = max(most, max(abs(value), inherited));");
    let body = "let a = Real(float(4u * i), float(4u * i + 1u), false);
        let b = Real(float(4u * i + 2u), float(4u * i + 3u), false);
        op_mul(a, b); op_div(a, b); op_sqrt(a); op_exp(a); op_log(a); op_add(a, b);
        return bitcast<u32>(most);";
    let found = evaluate(&gpu(), &LIBRARY.replace(head, &watched), body, &words, words.len() / 4);
    for (bits, operands) in found.into_iter().zip(words.chunks(4)) {
        assert!(f32::from_bits(bits) < 2e38, "{:?}", bytemuck::cast_slice::<_, f32>(operands));
    }
}

/// A shader may give up on a bound. One that it gives must hold, and be nearly the CPU's.
#[test]
fn intervals_hold_every_value_between_their_ends() {
    const NO_LIMIT: f32 = 1e37;
    let ends = [
        -7.0, -2.5, -1.0, -1e-3, 0.0, 1e-20, 0.3, 1.0, 2.0, 3.0, 21.0, 1000.0, 3e7, 1e25, NO_LIMIT,
    ];
    let ranges = Vec::from_iter(
        (0..ends.len() - 1)
            .flat_map(|low| (low..ends.len()).map(move |high| [ends[low], ends[high]])),
    );
    let pairs: Vec<_> = ranges.iter().flat_map(|&a| ranges.iter().map(move |&b| [a, b])).collect();
    let words: Vec<_> = pairs.iter().flatten().flatten().map(|end| end.to_bits()).collect();
    let [a, b] = [0, 1].map(Expr::Count);
    let unary = UNARY.iter().map(|&op| Expr::unary(op, a.clone()));
    let binary = BINARY.iter().map(|&op| Expr::binary(op, a.clone(), b.clone()));
    let choice = Expr::conditional(a.clone(), b.clone(), a.clone() - b.clone());
    let gpu = gpu();
    for expr in unary.chain(binary).chain([choice]) {
        let body = Body::of_intervals();
        let value = body.compute(&expr, |leaf| {
            let at = format!("i / 2u * 4u + {}u", 2 * u32::from(leaf == b));
            format!("Interval(float({at}), float({at} + 1u), true)")
        });
        body.line(format!(
            "return select(NONE, bitcast<u32>(ends_of({value})[i & 1u]), {value}.known);"
        ));
        let found = evaluate(&gpu, LIBRARY, &body.text(0), &words, 2 * pairs.len());
        for (pair, bits) in pairs.iter().zip(found.chunks(2)) {
            let [low, high] = [bits[0], bits[1]].map(|bits| f64::from(f32::from_bits(bits)));
            let context = || format!("{expr:?} of {pair:?} is from {low} to {high}");
            let high = if high == f64::from(NO_LIMIT) { f64::INFINITY } else { high };
            let pair = pair.map(|range| range.map(f64::from));
            if pair.iter().flatten().all(|end| (0.3..=21.0).contains(end)) {
                let due = expr.eval(&Counts(pair.map(|[low, high]| Interval::new(low, high))));
                let is_rest = matches!(expr, Expr::Binary(Binary::Mod | Binary::Rem, _));
                assert!(is_rest || high <= due.high + 1e-4 * due.high.abs(), "{}", context());
            }
            let inside = |[low, high]: [f64; 2]| {
                let last = if high == f64::from(NO_LIMIT) { f64::INFINITY } else { high };
                [low, last, low.midpoint(high), 0f64.clamp(low, high), 1f64.clamp(low, high)]
            };
            for counts in inside(pair[0]).into_iter().flat_map(|a| inside(pair[1]).map(|b| [a, b]))
            {
                let value = expr.eval(&Counts(counts));
                assert!(
                    low.is_nan() || (low..=high).contains(&value),
                    "{}, not {value}",
                    context()
                );
            }
        }
    }
}

fn program(text: &str, algorithm: Algorithm) -> Program {
    program_with(text, algorithm, None)
}

fn program_with(text: &str, algorithm: Algorithm, leaping: Option<TauSettings>) -> Program {
    let model = crate::Model::parse(text).unwrap().ir;
    Program::compile(&model, crate::lang::observables(&model, &[]).unwrap(), algorithm, leaping)
        .unwrap()
}

#[test]
fn the_host_and_the_shader_agree_on_layouts() {
    let (module, _) =
        Shader::generate(&program("species X = 0;", Algorithm::Tree)).unwrap().validate().unwrap();
    let fields = |name: &str| {
        let (_, found) =
            module.types.iter().find(|(_, found)| found.name.as_deref() == Some(name)).unwrap();
        let naga::TypeInner::Struct { members, span } = &found.inner else {
            panic!("{name} is no struct")
        };
        (
            members.iter().map(|member| member.name.clone().unwrap()).collect::<Vec<_>>(),
            *span as usize,
        )
    };
    let names = |debug: String| -> Vec<_> {
        debug.split(' ').filter_map(|word| word.strip_suffix(':')).map(String::from).collect()
    };
    assert_eq!(fields("Job"), (names(format!("{:?}", Uniforms::default())), size_of::<Uniforms>()));
    let status: Status = bytemuck::Zeroable::zeroed();
    assert_eq!(fields("Status"), (names(format!("{status:?}")), size_of::<Status>()));

    let source = Shader::generate(&program("species X = 0;", Algorithm::Tree)).unwrap().source;
    let groups = [
        ("STREAM", layout::STREAM),
        ("CLOCK", layout::CLOCK),
        ("CURSORS", layout::CURSORS),
        ("WAIT", layout::WAIT),
        ("SELECTOR", layout::SELECTOR),
        ("EVENTS", layout::EVENTS),
        ("CHANNELS", layout::CHANNELS),
    ];
    let sizes =
        [("WORKGROUP", layout::WORKGROUP), ("PIECE", layout::PIECE), ("CHUNK", layout::CHUNK)];
    for (name, value) in groups.map(|(name, value)| (name, value as u32)).into_iter().chain(sizes) {
        assert!(source.contains(&format!("const {name} = {value}u;")), "{name}");
    }
}

/// The sums of 100 runs at four times, and the number of events.
fn sums_of(program: &Program, settings: Settings) -> Result<(Vec<Sums>, u64), Failure> {
    sums_on(&gpu(), program, settings)
}

fn sums_on(gpu: &Gpu, program: &Program, settings: Settings) -> Result<(Vec<Sums>, u64), Failure> {
    let times = &[0.0, 0.25, 0.5, 1.0];
    let due_events = program.events.due_events(times)?;
    let job = Job { seed: 1, runs: 0..100, ..Job::new(program, times, &due_events) };
    let sums = simulate(&job, gpu, settings, || ())?.sums;
    Ok((sums, job.control.events.load(Relaxed)))
}

const QUEUE: &str = "species X = 0; rule arrive: 0 -> X @ 300; rule leave: X -> 0 @ #X;";

#[test]
fn a_lost_dispatch_is_repeated_and_a_device_that_keeps_losing_is_reported() {
    let program = program(QUEUE, Algorithm::Direct);
    // So little memory makes several windows, and the losses fall in different ones.
    let with =
        |loses| sums_of(&program, Settings { memory: Some(15_200), loses, ..Settings::default() });
    let whole = with(None).unwrap();
    let losses: [fn(u32) -> bool; 5] =
        [|n| n == 1, |n| n == 2, |n| n == 3, |n| n == 6, |n| n == 4 || n == 9];
    for loses in losses {
        assert_eq!(with(Some(loses)).unwrap(), whole);
    }
    assert_eq!(with(Some(|n| n > 2)).unwrap_err().into_diagnostic().code(), "E602");
}

#[test]
fn a_lost_advance_is_repeated_from_the_stored_states() {
    let model = crate::Model::parse(QUEUE).unwrap().ir;
    let program = Arc::new(
        Program::resumable((&model, &[]), Vec::new(), Algorithm::Direct.into(), None).unwrap(),
    );
    let gpu = Arc::new(gpu());
    let with = |loses| {
        let settings = Settings { loses, ..Settings::default() };
        let store = GpuStates::new(Arc::clone(&gpu), &program, 100, settings).unwrap();
        let mut batch =
            RunBatch::new(Arc::clone(&program), Box::new(store), (100, Some(64)), 1).unwrap();
        batch.advance_to(0.1).unwrap();
        batch.reorder(&Vec::from_iter((0..100).map(|run| 99 - run / 2)));
        batch.advance_to(0.2).unwrap();
        batch.state(|_, row, _| row[0]).unwrap()
    };
    let whole = with(None);
    assert!(whole.iter().all(|&count| count > 20));
    // The first submission advances the runs, and the second stores their states.
    let losses: [fn(u32) -> bool; 2] = [|n| n == 1, |n| n == 2];
    losses.into_iter().for_each(|loses| assert_eq!(with(Some(loses)), whole));
}

#[test]
fn a_lost_device_is_an_error_and_no_panic() {
    let (gpu, program) = (gpu(), program(QUEUE, Algorithm::Direct));
    gpu.device.destroy();
    let failure = sums_on(&gpu, &program, Settings::default()).unwrap_err();
    assert_eq!(failure.into_diagnostic().code(), "E602");
}

/// With the most fuel, lavapipe cuts the loops short. The driver has to notice and ask for less.
#[test]
fn results_do_not_depend_on_the_length_of_a_dispatch() {
    for (algorithm, rate) in
        [(Algorithm::Direct, "3e5"), (Algorithm::Thinning, "2e4"), (Algorithm::Tree, "2e4")]
    {
        let program = program(&QUEUE.replace("300", rate), algorithm);
        let with = |fuel| sums_of(&program, Settings { fuel, ..Settings::default() }).unwrap();
        let usual = with(None);
        assert_eq!((with(Some(1 << 21)), with(Some(777))), (usual.clone(), usual), "{algorithm}");
    }
}

#[test]
fn leaps_and_events_can_pause_anywhere() {
    let plain = "param r = steps(0: 300, 0.1: 50) every 0.15; species X = 0, N = 0;
        rule arrive: 0 -> X @ r; when #X > 9: X = 0, N = #N + 1; at 0.5: N = 2 * #N, X = 3;";
    let busy = format!(
        "{plain} agent A = !(shout, 0.1)@IR{{all}}.A + !!(tap, 1)@IR{{all}}.A + ?(shout, 1e-5)@Pr{{1}}.B;
        agent B = ??(tap, 0.5)@Wt{{1 + #X}}.A + (back, #B / 1e4).A; init A = 30000;"
    );
    let small = "species I(i in 1..9) = 9, R, Bulk; rule bulk: 0 -> Bulk @ 1e6; for i in 1..9: {
        rule infect[i]: 0 -> I(i) @ 9 * #I(i); rule recover[i]: I(i) -> R @ 9 * #I(i); }";
    let leaping = Some(TauSettings { epsilon: 0.03, threshold: None, dt: None });
    let programs = [
        program(plain, Algorithm::Direct),
        program(plain, Algorithm::Thinning),
        program(plain, Algorithm::Tree),
        program_with(&busy, Algorithm::Thinning, leaping),
        program_with(&busy, Algorithm::Tree, leaping),
        program_with(
            &busy,
            Algorithm::Tree,
            leaping.map(|it| TauSettings { dt: Some(0.03), ..it }),
        ),
        program_with(small, Algorithm::Tree, leaping),
    ];
    for (case, program) in programs.iter().enumerate() {
        let with = |fuel| sums_of(program, Settings { fuel, ..Settings::default() }).unwrap();
        assert_eq!(
            with(Some(if program.kernel.tau_plan().is_some() { 101 } else { 7 })),
            with(None),
            "case {case}"
        );
    }
}

/// Leaps, fixed steps and events that take a workgroup for each run, each with some functions that it reaches.
pub(super) fn wide_programs() -> [(Program, &'static [&'static str]); 4] {
    let patches = "space ring(150); species S(l), I(l), R(l), Beds(l) max 40, Lockdowns;
        param beta = steps(0: 2, 0.1: 1); when #I(0) > 55: I(0) = 50, Lockdowns = #Lockdowns + 1;
        for l in locations: { init S(l) = 900, I(l) = if l % 2 == 0 then 50 else 0;
            rule infect: S(l) -> I(l) @ beta / 900 * #S(l) * (#I(l) + sum(for k in neighbours(l): #I(k)));
            rule recover: I(l) -> R(l) @ #I(l); rule admit: 0 -> Beds(l) @ 0.01;
            for k in neighbours(l): rule travel: S(l) -> S(k) @ #S(l); }";
    let cells = "space ring(100); species A(l), B(l), C(l);
        agent Tower(l) = !(beep, 1)@IR{local}.Tower(l); agent Ear(l) = ?(beep, 1e-4)@Pr{1}.nil;
        for l in locations: { init A(l) = 3000, B(l) = 2000, Tower(l) = 500, Ear(l) = 4000;
            rule bind: A(l) + B(l) -> C(l) @ 1e-4 * #A(l) * #B(l);
            rule make: 0 -> A(l) @ if #B(l) > 1000 then 300 else 10; }";
    let tau = TauSettings { epsilon: 0.03, threshold: None, dt: None };
    let of = |text, leaping| {
        let program = program_with(text, Algorithm::Tree, Some(leaping));
        assert!(program.passes().is_some());
        program
    };
    let rumour = "space ring(2000); agent Deaf(l); species Calls; init Teller(0) = 1; until 1;
        agent Teller(l) = !(tell, 60)@IR{all}.Teller(l); agent Ear(l) = ?(tell, 0.001)@Pr{1}.Deaf(l);
        for l in locations: init Ear(l) = 1 + l % 9; rule call: 0 -> Calls @ 20; when #Calls > 0: Calls = 0;";
    let model = crate::Model::parse(rumour).unwrap().ir;
    let observables = crate::lang::observables(&model, &[]).unwrap();
    let choice = AlgorithmChoice::Cheapest(crate::engine::cpu::pilot);
    [
        (
            Program::compile(&model, observables, choice, None).unwrap(),
            &["add_to_pick", "receivers_on"],
        ),
        (of(patches, tau), &["balance", "consider", "execute_op"]),
        (of(cells, tau), &["send", "narrowed", "extrapolate"]),
        (of(patches, TauSettings { dt: Some(0.05), ..tau }), &["draw", "execute_op"]),
    ]
}

#[test]
fn the_tasks_of_a_workgroup_can_pause_after_any_pass() {
    let gpu = gpu();
    for (program, _) in wide_programs() {
        let times = &[0.0, 0.1, 0.15];
        let due_events = program.events.due_events(times).unwrap();
        let with = |fuel| {
            let job = Job { runs: 0..2, ..Job::new(&program, times, &due_events) };
            let sums = simulate(&job, &gpu, Settings { fuel, ..Settings::default() }, || ());
            (sums.unwrap().sums, job.control.events.load(Relaxed))
        };
        assert!([1, 333, 1 << 21].into_iter().all(|fuel| with(Some(fuel)) == with(None)));
    }
}

#[test]
fn renewals_of_bounds_and_suspended_senders_can_pause_anywhere() {
    for kind in [3, 8] {
        let text = Design { kind, size: 33, speed: 1e9, count: 0 }.text();
        let program = program(&text, Algorithm::Thinning);
        let with = |fuel| sums_of(&program, Settings { fuel, ..Settings::default() }).unwrap();
        assert_eq!(with(Some(23)), with(None), "{text}");
    }
}

const STAYS: &str = "species A = 40, B, C, Z; rule come: 0 -> A @ 200; rule ab: A -> B @ 3 * #A; rule ba: B -> A @ #B;
    rule a: A -> C after 0.125; rule b: B -> C after lognormal(-2, 1); rule c: C -> 0 after 0.125;
    when #C > 25: Z = #Z + 1; at 0.25 every 0.25: B = #B + 30, A = 5;";

#[test]
fn neither_the_fuel_nor_the_size_of_a_queue_changes_a_path() {
    for algorithm in [Algorithm::Direct, Algorithm::Thinning] {
        let program = program(STAYS, algorithm);
        let usual = sums_of(&program, Settings::default()).unwrap();
        // The first grows twice and has one bucket, and the second has many empty ones.
        for (fuel, length, rate) in [(None, 16, 0.0), (None, 999, 1e5), (Some(21), 200, 3e3)] {
            let queue = Some(QueueSize { length, rate });
            let found = sums_of(&program, Settings { fuel, queue, ..Settings::default() });
            assert_eq!(found.unwrap(), usual, "{algorithm} {queue:?}");
        }
    }
}

/// Fuel counts every turn of every loop: proposals, updates, tokens, terms and links.
#[test]
fn an_event_takes_little_fuel_whatever_the_size_and_the_rates() {
    static OFFERED: AtomicU64 = AtomicU64::new(0);
    let gpu = gpu();
    for kind in 0..KINDS.len() {
        for (size, speed, count) in [(33, 1e3, 100_000), (257, 1e9, 30)] {
            let design = Design { kind, size, speed, count };
            let model = crate::Model::parse(&design.text()).unwrap().ir;
            let wanted =
                AlgorithmChoice::Named(Algorithm::Thinning, Some(crate::engine::cpu::pilot));
            let program = Program::compile(&model, Vec::new(), wanted, None).unwrap();
            let rate: f64 = program
                .reactions
                .all
                .iter()
                .map(|reaction| program.formulas.value(&reaction.propensity, &program.initial))
                .filter(|&rate| rate < 1e3)
                .sum();
            let times = &[12_000.0 / rate.max(size.into())];
            let due_events = program.events.due_events(times).unwrap();
            let job = Job { seed: 1, ..Job::new(&program, times, &due_events) };
            let settings = Settings { offered: Some(&OFFERED), ..Settings::default() };
            simulate(&job, &gpu, settings, || ()).unwrap();
            let (fuel, events) = (OFFERED.swap(0, Relaxed), job.control.events.load(Relaxed));
            // A message's links, and a few passes over the terms of a few sums, are the model's own
            // work.
            let links =
                program.reactions.all.iter().map(|reaction| reaction.delivery.links().len()).max();
            let terms = program.formulas.sums.iter().map(|sum| sum.len()).max();
            let own = u64::from(16 * (links.unwrap_or(0) + terms.unwrap_or(0)));
            assert!(events > 2000 && fuel / events < 150 + own, "{design:?}: {fuel} for {events}");
        }
    }
}

#[test]
fn extreme_words_never_fire_a_reaction_whose_rate_is_zero() {
    let model = "species A = 0, X = 5, B = 0, Bad = 0;
        rule first: A -> Bad @ #A; rule leave: X -> 0 @ #X; rule arrive: 0 -> X @ 3; rule last: B -> Bad @ #B;";
    let patches: [fn(&str) -> String; 2] =
        [|source| stuck(source, 0), |source| stuck(source, u32::MAX)];
    for algorithm in [Algorithm::Direct, Algorithm::Thinning, Algorithm::Tree] {
        for stick in patches {
            // Waits stay ordinary, so that the run has events and an end.
            let patch = move |source: &str| {
                assert!(source.contains("(wait * mean_wait)"));
                stick(source).replace("(wait * mean_wait)", "(mean_wait)")
            };
            let program = program(model, algorithm);
            let shader = Shader::generate(&program).unwrap();
            let shader = Shader { source: patch(&shader.source), ..shader };
            let job = Job { seed: 1, ..Job::new(&program, &[0.0, 9.0], &[]) };
            let sums =
                run_shader(&job, &gpu(), &shader, Settings::default(), None, || ()).unwrap().sums;
            assert_eq!([4, 6, 7].map(|cell| sums[cell].values), [0; 3], "{algorithm}");
        }
    }
}
