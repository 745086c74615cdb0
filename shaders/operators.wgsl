// What each operator means. src/model/expr/operators.rs is the twin.
//
// These serve what the host could not prove. Each value carries a bound on its error, so that a
// rate which 32 bits cannot settle stops the run and is never used. Compilers may assume that
// nothing is NaN or infinite, so nothing is let overflow: HUGE stands for anything from there to
// infinity, and an error of HUGE for an undefined value.
//
// Conditions use `&` and `|`. Each `&&` is a branch, which a driver copies wherever it inlines.

struct Real {
    value: f32,
    // 0 only for a whole number that is exact.
    error: f32,
    // Made by arithmetic from moderate numbers. Two such that differ by rounding alone are equal.
    plain: bool,
}

const HUGE = 1e37;
const TINY = 1e-37;
// From here on, a float cannot tell whole numbers apart.
const WHOLE = 0x1p24f;
const MODERATE = 0x1p20f;
const ULP = 0x1p-23f;
// The largest share of a rate that its error bound may be.
const TOLERANCE = 1e-3;

fn is_whole(value: f32) -> bool {
    return (value == floor(value)) & (abs(value) < WHOLE);
}

// A count or a constant. The host never rounds a constant to a whole number.
fn real(value: f32) -> Real {
    let barely_whole = abs(value - round(value)) < 0x1p-16f * min(abs(value), 1.0);
    let whole = is_whole(value);
    let plain = (abs(value) <= MODERATE) & (whole | !barely_whole);
    return Real(value, select(ULP * abs(value), 0.0, whole | (abs(value) >= HUGE)), plain);
}

// Two such that differ by rounding alone are equal.
fn unrounded(value: f32) -> Real {
    return Real(value, 0.0, true);
}

// A weighted sum of counts.
fn weighted(sum: f32, terms: f32) -> Real {
    return result(sum, (terms + 2.0) * ULP * min(sum, HUGE), terms < 8.0, sum < HUGE);
}

// What engines use: a negative number, unless the value is a valid rate or weight.
fn rate_of(a: Real) -> f32 {
    return select(-1.0, a.value, (a.error <= max(TOLERANCE * a.value, LEAST_RATE)) & (a.value < MOST_RATE));
}

fn huge(a: Real) -> bool {
    return abs(a.value) >= HUGE;
}

fn defined(a: Real) -> bool {
    return a.error < HUGE;
}

// Whether it is known to be zero, or known not to be.
fn decided(a: Real) -> bool {
    return (a.error == 0.0) | (abs(a.value) > a.error);
}

// `inherited` is the error that the operands bring. This adds that of the operation.
fn result(value: f32, inherited: f32, plain: bool, known: bool) -> Real {
    let size = min(abs(value), HUGE);
    let error = select(inherited + ULP * size, 0.0, (inherited == 0.0) & is_whole(value));
    let held = select(min(error, HUGE), 0.0, (size == HUGE) & (inherited <= abs(value) / 2.0));
    // This one branch breaks up a long formula, which Mesa would take quadratic time to inline.
    let stays_plain = plain && size <= MODERATE;
    return Real(select(0.0, clamp(value, -HUGE, HUGE), known), select(HUGE, held, known), stays_plain);
}

// The base-2 exponent of the most that it may be in size.
fn exponent_of(a: Real) -> i32 {
    return (bitcast<i32>(abs(a.value) + a.error) >> 23u) - 127;
}

// Scales an operand down if a result has the exponent `excess` too much. That result is still HUGE
// or undefined, as it would have been.
fn reduced(a: Real, excess: i32) -> Real {
    let scale = bitcast<f32>((127 - clamp(excess, 0, 126)) << 23u);
    return Real(a.value * scale, a.error * scale, a.plain);
}

// A quotient that stops beyond HUGE.
fn error_over(error: f32, size: f32) -> f32 {
    return error / max(size, max(error * (TINY / 2.0), TINY));
}

fn truth(holds: bool, known: bool) -> Real {
    return Real(f32(holds), select(HUGE, 0.0, known), true);
}

fn op_neg(a: Real) -> Real {
    return Real(-a.value, a.error, a.plain);
}

fn op_not(a: Real) -> Real {
    return truth(a.value == 0.0, decided(a));
}

fn op_abs(a: Real) -> Real {
    return Real(abs(a.value), a.error, a.plain);
}

fn op_exp(a: Real) -> Real {
    let x = clamp(a.value, -200.0, 86.0);
    let value = select(exp(x), 1.0, x == 0.0);
    // The built-in is within 3 + 2|x| units in the last place.
    let own = select(ULP * (3.0 + 2.0 * abs(x)), 0.0, x == 0.0);
    let slip = select(min(2.0 * a.error, 1.0), 0.0, x != a.value);
    let error = (slip + own) * value + select(0.0, TINY, (x < -80.0) & !huge(a));
    return result(value, error, false, a.error < max(0.5, abs(a.value) - 200.0));
}

fn op_exp_m1(a: Real) -> Real {
    let x = clamp(a.value, -0.125, 0.125);
    let series = x + x * x * (1.0 / 2.0 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x / 120.0)));
    let near = result(series, 1.2 * a.error + ULP * abs(x), false, a.error < 0.03);
    return op_if(truth(x == a.value, true), near, op_sub(op_exp(a), real(1.0)));
}

fn op_log(a: Real) -> Real {
    let x = max(a.value, 0x1p-126f);
    let value = select(-HUGE, log_with(x, x - 1.0), a.value > 0.0);
    let known = (a.value >= 2.0 * a.error) & !huge(a);
    return result(value, 2.0 * min(a.error, x) / x + 2.0 * ULP * abs(value), false, known);
}

fn op_sqrt(a: Real) -> Real {
    let near = sqrt(abs(a.value));
    let exact = round(near) * round(near) == a.value;
    // The built-in may be a division by `inverseSqrt`: 4.5 units in the last place.
    let error = error_over(a.error, near) + select(4.0 * ULP * near, 0.0, exact);
    return result(select(near, round(near), exact), error, a.plain & exact, (a.value >= a.error) & !huge(a));
}

// Within 3 units in the last place of 1. WGSL lets the built-in be off by 2^-11.
fn sine_of_turns(turns: f32) -> f32 {
    let rest = turns - round(turns);
    let x = 6.283185307179586 * select(rest, sign(rest) * 0.5 - rest, abs(rest) > 0.25);
    let s = x * x;
    return x * (1.0 - s / 6.0 * (1.0 - s / 20.0 * (1.0 - s / 42.0 * (1.0 - s / 72.0 * (1.0 - s / 110.0 * (1.0 - s / 156.0))))));
}

// `lead` is in turns.
fn wave(a: Real, lead: f32) -> Real {
    let value = clamp(sine_of_turns(clamp(a.value, -WHOLE, WHOLE) * 0.15915494309189535 + lead), -1.0, 1.0);
    let is_zero = (a.value == 0.0) & (a.error == 0.0);
    let error = min(a.error + ULP * (2.0 * abs(a.value) + 16.0 * lead), 2.0);
    return result(select(value, 4.0 * lead, is_zero), select(error, 0.0, is_zero), false, defined(a) & !huge(a));
}

fn op_sin(a: Real) -> Real {
    return wave(a, 0.0);
}

fn op_cos(a: Real) -> Real {
    return wave(a, 0.25);
}

// The least and the greatest sine over a range of angles, a little apart. `lead` is in turns.
fn wave_range(angles: vec2<f32>, lead: f32) -> vec2<f32> {
    let turns = clamp(angles, vec2(-WHOLE), vec2(WHOLE)) * 0.15915494309189535 + lead;
    let ends = vec2(sine_of_turns(turns.x), sine_of_turns(turns.y));
    let passes = ceil(turns.x + vec2(0.25, -0.25)) <= turns.y + vec2(0.25, -0.25);
    let slack = 16.0 * ULP * (1.0 + max(abs(turns.x), abs(turns.y)));
    let range = select(vec2(min(ends.x, ends.y) - slack, max(ends.x, ends.y) + slack), vec2(-1.0, 1.0), passes);
    return clamp(range, vec2(-1.0), vec2(1.0));
}

fn op_floor(a: Real) -> Real {
    let nearest = round(a.value);
    let past = op_sub(a, Real(nearest, 0.0, true));
    let large = abs(a.value) >= WHOLE;
    let value = select(nearest, nearest - 1.0, past.value < 0.0);
    return result(value, select(0.0, a.error, large), true, defined(a) & (large | decided(past)));
}

fn op_ceil(a: Real) -> Real {
    return op_neg(op_floor(op_neg(a)));
}

fn op_add(a: Real, b: Real) -> Real {
    return op_sub(a, op_neg(b));
}

fn op_sub(a: Real, b: Real) -> Real {
    let gap = a.value - b.value;
    let sizes = vec2(min(abs(a.value), abs(b.value)), max(abs(a.value), abs(b.value)));
    let exact = a.error + b.error == 0.0;
    let plain = a.plain & b.plain;
    let equal = plain & (abs(gap) <= min(4.0 * ULP * sizes.y, 1.0 / 64.0));
    let swallowed = !exact & (sizes.x > 0.0) & (sizes.x < 0x1p-16f * sizes.y);
    let known = defined(a) & defined(b) & ((sizes.y < HUGE) | (abs(gap) >= HUGE));
    return result(select(gap, 0.0, equal), select(a.error + b.error, 0.0, equal), plain & !swallowed, known);
}

fn op_mul(a: Real, b: Real) -> Real {
    let left = reduced(a, exponent_of(a) + exponent_of(b) - 124);
    let value = left.value * b.value;
    let lost = (abs(value) < TINY) & (a.value != 0.0) & (b.value != 0.0);
    let error = (abs(left.value) + left.error) * b.error + abs(b.value) * left.error + select(0.0, TINY, lost);
    let shrunk = (huge(a) | huge(b)) & (min(abs(a.value), abs(b.value)) < 1.0);
    return result(value, error, a.plain & b.plain, defined(a) & defined(b) & !shrunk);
}

fn op_div(a: Real, b: Real) -> Real {
    let by_zero = b.value == 0.0;
    let is_tiny = abs(b.value) < TINY;
    let divisor = select(b.value, 1.0, is_tiny);
    let above = reduced(a, exponent_of(a) - exponent_of(unrounded(divisor)) - 125);
    // Division may be a few units off in the last place, but a whole quotient has to be exact.
    let near = clamp(above.value / divisor, -HUGE, HUGE);
    let exact = round(near) * divisor == a.value;
    let value = select(select(near, round(near), exact), sign(a.value) * HUGE, by_zero);
    let slip = error_over(above.error + abs(near) * min(b.error, abs(divisor)), abs(divisor) - b.error);
    let error = select(slip + select(2.0 * ULP * abs(near) + TINY, 0.0, exact), 0.0, by_zero);
    let unknown = (huge(a) & (abs(b.value) > 1.0)) | (is_tiny & !(by_zero & decided(a)));
    let known = defined(a) & decided(b) & !unknown;
    // A huge divisor may be any larger, so all that is known is that the quotient is no larger.
    return result(select(value, 0.0, huge(b)), select(error, abs(near), huge(b)), a.plain & b.plain, known);
}

fn op_mod(a: Real, b: Real) -> Real {
    let rest = op_sub(a, op_mul(b, op_floor(op_div(a, b))));
    return Real(rest.value, select(rest.error, HUGE, b.value == 0.0), rest.plain);
}

fn op_rem(a: Real, b: Real) -> Real {
    let rest = op_mod(op_abs(a), op_abs(b));
    return Real(sign(a.value) * rest.value, rest.error, rest.plain);
}

// Small whole powers are products, which are exact where a logarithm is not.
fn op_pow(a: Real, b: Real) -> Real {
    let n = u32(min(abs(b.value), WHOLE));
    let one = real(1.0);
    let square = op_mul(a, a);
    let low = op_mul(op_if(real(f32(n & 1u)), a, one), op_if(real(f32(n & 2u)), square, one));
    let product = op_mul(low, op_if(real(f32(n & 4u)), op_mul(square, square), one));
    let small = op_if(truth(b.value < 0.0, true), op_div(one, product), product);
    let size = op_exp(op_mul(b, op_log(op_abs(a))));
    let signed = Real(select(size.value, -size.value, (a.value < 0.0) & ((n & 1u) != 0u)), size.error, false);
    let of_zero = result(select(0.0, HUGE, b.value < 0.0), 0.0, true, (a.error == 0.0) & decided(b));
    let general = op_if(truth(a.value == 0.0, true), of_zero, signed);
    let known = defined(a) & ((a.value >= 0.0) | ((b.error == 0.0) & !huge(b)));
    return op_if(truth((b.error == 0.0) & (n < 8u), known), small, general);
}

fn op_min(a: Real, b: Real) -> Real {
    let apart = (abs(a.value - b.value) >= a.error + b.error) & defined(a) & defined(b);
    let least = op_if(truth(a.value < b.value, true), a, b);
    return Real(least.value, select(max(a.error, b.error), least.error, apart), least.plain);
}

fn op_max(a: Real, b: Real) -> Real {
    return op_neg(op_min(op_neg(a), op_neg(b)));
}

fn op_less(a: Real, b: Real) -> Real {
    let gap = op_sub(a, b);
    return truth(gap.value < 0.0, decided(gap));
}

fn op_less_or_equal(a: Real, b: Real) -> Real {
    return op_not(op_less(b, a));
}

fn op_equal(a: Real, b: Real) -> Real {
    return op_not(op_sub(a, b));
}

fn op_not_equal(a: Real, b: Real) -> Real {
    return op_not(op_equal(a, b));
}

fn op_and(a: Real, b: Real) -> Real {
    return truth((a.value != 0.0) & (b.value != 0.0), decided(a) & (decided(b) | (a.value == 0.0)));
}

fn op_or(a: Real, b: Real) -> Real {
    return truth((a.value != 0.0) | (b.value != 0.0), decided(a) & (decided(b) | (a.value != 0.0)));
}

fn op_if(test: Real, then: Real, other: Real) -> Real {
    let holds = test.value != 0.0;
    let error = select(HUGE, select(other.error, then.error, holds), decided(test));
    return Real(select(other.value, then.value, holds), error, select(other.plain, then.plain, holds));
}
