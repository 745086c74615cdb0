// What each operator means. src/model/expr/operators.rs is the twin.
//
// Shader compilers may assume that no value is NaN or infinite. So a flag says whether a value can
// be trusted, and HUGE stands for anything from there to infinity. Where 32 bits cannot settle a
// result the flag is cleared too, and the host then tells the two cases apart.

struct Real {
    value: f32,
    sound: bool,
}

const HUGE = 1e37;
// From here on, a float cannot tell whole numbers apart.
const WHOLE = 0x1p24f;

fn real(value: f32) -> Real {
    return Real(value, true);
}

// What engines use: a negative number, unless the value is a valid rate or weight.
fn rate_of(a: Real) -> f32 {
    return select(-1.0, a.value, a.sound && a.value < MOST_RATE);
}

fn huge(a: Real) -> bool {
    return abs(a.value) >= HUGE;
}

fn result(value: f32, sound: bool) -> Real {
    return Real(select(0.0, clamp(value, -HUGE, HUGE), sound), sound);
}

fn truth(holds: bool, sound: bool) -> Real {
    return Real(f32(holds), sound);
}

fn difference(a: f32, b: f32) -> f32 {
    let gap = a - b;
    return select(gap, 0.0, abs(gap) <= min(0x1p-21f * abs(a), 1.0 / 64.0));
}

fn snapped(value: f32) -> f32 {
    return select(value, round(value), difference(value, round(value)) == 0.0);
}

// Division may be a few units off in the last place, but a whole quotient has to be exact.
fn quotient(a: f32, b: f32) -> f32 {
    let near = a / b;
    return select(near, round(near), round(near) * b == a);
}

fn op_neg(a: Real) -> Real {
    return Real(-a.value, a.sound);
}

fn op_not(a: Real) -> Real {
    return truth(a.value == 0.0, a.sound);
}

fn op_abs(a: Real) -> Real {
    return Real(abs(a.value), a.sound);
}

fn op_exp(a: Real) -> Real {
    return result(exp(clamp(a.value, -200.0, 86.0)), a.sound);
}

fn op_log(a: Real) -> Real {
    let value = select(-HUGE, log_with(max(a.value, 0x1p-126f), a.value - 1.0), a.value > 0.0);
    return result(value, a.sound && a.value >= 0.0 && !huge(a));
}

fn op_sqrt(a: Real) -> Real {
    let near = sqrt(abs(a.value));
    let value = select(near, round(near), round(near) * round(near) == a.value);
    return result(value, a.sound && a.value >= 0.0 && !huge(a));
}

fn op_floor(a: Real) -> Real {
    return Real(floor(snapped(a.value)), a.sound);
}

fn op_ceil(a: Real) -> Real {
    return Real(ceil(snapped(a.value)), a.sound);
}

fn op_add(a: Real, b: Real) -> Real {
    return op_sub(a, op_neg(b));
}

fn op_sub(a: Real, b: Real) -> Real {
    let gap = difference(a.value, b.value);
    let lost = abs(a.value) >= WHOLE && abs(gap) < 0x1p-12f * abs(a.value);
    let shrunk = (huge(a) || huge(b)) && abs(gap) < HUGE;
    return result(gap, a.sound && b.sound && !lost && !shrunk);
}

fn op_mul(a: Real, b: Real) -> Real {
    let shrunk = (huge(a) || huge(b)) && min(abs(a.value), abs(b.value)) < 1.0;
    return result(a.value * b.value, a.sound && b.sound && !shrunk);
}

fn op_div(a: Real, b: Real) -> Real {
    let by_zero = b.value == 0.0;
    let value = select(quotient(a.value, select(b.value, 1.0, by_zero)), sign(a.value) * HUGE, by_zero);
    let unknown = (huge(a) && abs(b.value) > 1.0) || (huge(b) && abs(a.value) > 1e9);
    return result(select(value, 0.0, huge(b)), a.sound && b.sound && !unknown);
}

fn remainder(a: Real, b: Real, floored: bool) -> Real {
    let times = snapped(a.value / select(b.value, 1.0, b.value == 0.0));
    let value = difference(a.value, b.value * select(trunc(times), floor(times), floored));
    let known = b.value != 0.0 && !huge(b) && max(abs(a.value), abs(times)) < WHOLE / 16.0;
    return result(value, a.sound && b.sound && known);
}

fn op_mod(a: Real, b: Real) -> Real {
    return remainder(a, b, true);
}

fn op_rem(a: Real, b: Real) -> Real {
    return remainder(a, b, false);
}

// Small whole powers are products, which are exact where the built-in is not.
fn op_pow(a: Real, b: Real) -> Real {
    let exponent = snapped(b.value);
    let is_whole = exponent == floor(exponent);
    let n = u32(min(abs(exponent), WHOLE));
    let x = min(abs(a.value), HUGE);
    let x2 = min(x * x, HUGE);
    let x4 = min(x2 * x2, HUGE);
    let product = select(1.0, x, (n & 1u) != 0u) * select(1.0, x2, (n & 2u) != 0u)
        * select(1.0, x4, (n & 4u) != 0u);
    let small = select(product, 1.0 / clamp(product, 1.0 / HUGE, HUGE), exponent < 0.0);
    let general = exp(clamp(b.value * log_with(max(x, 0x1p-126f), x - 1.0), -200.0, 86.0));
    let of_zero = select(select(0.0, HUGE, exponent < 0.0), 1.0, exponent == 0.0);
    let size = select(select(general, small, is_whole && n < 8u), of_zero, x == 0.0);
    let value = select(size, -size, a.value < 0.0 && (n & 1u) != 0u);
    let known = (a.value >= 0.0 || is_whole) && !huge(a) && abs(exponent) < WHOLE * 128.0;
    return result(value, a.sound && b.sound && known);
}

fn op_min(a: Real, b: Real) -> Real {
    return Real(min(a.value, b.value), a.sound && b.sound);
}

fn op_max(a: Real, b: Real) -> Real {
    return Real(max(a.value, b.value), a.sound && b.sound);
}

// The sign of a - b. Only numbers that differ in their last bits are too close to call.
fn compare(a: Real, b: Real) -> Real {
    let gap = difference(a.value, b.value);
    let lost = abs(a.value) >= WHOLE && abs(gap) <= 0x1p-22f * abs(a.value);
    return Real(gap, a.sound && b.sound && !lost);
}

fn op_less(a: Real, b: Real) -> Real {
    let gap = compare(a, b);
    return truth(gap.value < 0.0, gap.sound);
}

fn op_less_or_equal(a: Real, b: Real) -> Real {
    let gap = compare(a, b);
    return truth(gap.value <= 0.0, gap.sound);
}

fn op_equal(a: Real, b: Real) -> Real {
    return op_not(compare(a, b));
}

fn op_not_equal(a: Real, b: Real) -> Real {
    return op_not(op_equal(a, b));
}

fn op_and(a: Real, b: Real) -> Real {
    return truth(a.value != 0.0 && b.value != 0.0, a.sound && (b.sound || a.value == 0.0));
}

fn op_or(a: Real, b: Real) -> Real {
    return truth(a.value != 0.0 || b.value != 0.0, a.sound && (b.sound || a.value != 0.0));
}

fn op_if(test: Real, then: Real, other: Real) -> Real {
    let holds = test.value != 0.0;
    return Real(select(other.value, then.value, holds), test.sound && select(other.sound, then.sound, holds));
}
