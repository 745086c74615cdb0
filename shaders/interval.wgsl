// Bounds on each operator's value. src/model/expr/interval.rs is the twin.
//
// Ends are rounded outwards, so that they also hold for the value in 64 bits. Nothing is let overflow:
// a high end of HUGE stands for no limit, as in the tail of a sigmoid. Any other result that would
// be too large, or may be undefined, is not known.

struct Interval {
    low: f32,
    high: f32,
    known: bool,
}

const WIDEST = 1e30;
// Its logarithm.
const WIDEST_EXPONENT = 69.0;

// `slack` is the share by which each end may be off.
fn spanning(ends: vec2<f32>, slack: f32, known: bool) -> Interval {
    let fits = known & (ends.x > -WIDEST);
    let kept = select(vec2(0.0), min(ends, vec2(WIDEST)), fits);
    return Interval(kept.x - slack * abs(kept.x), select(kept.y + slack * abs(kept.y), HUGE, kept.y == WIDEST), fits);
}

fn is_bounded(a: Interval) -> bool {
    return a.known & (a.high < HUGE);
}

// The host gives a constant that is too small for a float as TINY.
fn interval(value: f32) -> Interval {
    let inner = select(value, 0.0, abs(value) <= TINY);
    return spanning(vec2(min(inner, value), max(inner, value)), select(ULP, 0.0, is_whole(value)), true);
}

fn ends_of(a: Interval) -> vec2<f32> {
    return vec2(a.low, a.high);
}

fn size_of(a: Interval) -> f32 {
    return max(-a.low, a.high);
}

fn are_whole(values: vec4<f32>) -> bool {
    return all(values == floor(values)) & all(abs(values) < vec4(WHOLE));
}

// A sum or product of whole numbers that is small enough has no error.
fn slack_of(a: Interval, b: Interval, results: vec4<f32>) -> f32 {
    return select(2.0 * ULP, 0.0, are_whole(vec4(ends_of(a), ends_of(b))) & are_whole(results));
}

fn least_of(values: vec4<f32>) -> f32 {
    return min(min(values.x, values.y), min(values.z, values.w));
}

// From the results at the four corners, and their signs. Of a tiny one, only the sign is sure.
fn over_corners(values: vec4<f32>, signs: vec4<f32>, slack: f32, known: bool) -> Interval {
    let inner = select(values, vec4(0.0), abs(values) < vec4(TINY));
    let outer = signs * max(abs(values), vec4(TINY));
    return spanning(vec2(least_of(min(inner, outer)), -least_of(-max(inner, outer))), slack, known);
}

fn truths(surely: bool, possibly: bool, known: bool) -> Interval {
    return Interval(f32(surely), f32(possibly), known);
}

fn is_true(a: Interval) -> bool {
    return (a.low > 0.0) | (a.high < 0.0);
}

fn is_false(a: Interval) -> bool {
    return size_of(a) == 0.0;
}

fn interval_neg(a: Interval) -> Interval {
    return spanning(-ends_of(a).yx, 0.0, a.known);
}

fn interval_not(a: Interval) -> Interval {
    return truths(is_false(a), !is_true(a), a.known);
}

fn interval_abs(a: Interval) -> Interval {
    return Interval(max(max(a.low, -a.high), 0.0), size_of(a), a.known);
}

// `error` is the share of itself by which an exponent may be off.
fn exponentials(ends: vec2<f32>, error: f32, known: bool) -> Interval {
    let x = clamp(ends, vec2(-80.0), vec2(WIDEST_EXPONENT));
    let slack = 4.0 * ULP + (2.0 * ULP + error) * max(abs(x.x), abs(x.y));
    return spanning(vec2(select(exp(x.x), 0.0, ends.x < -80.0), select(exp(x.y), HUGE, ends.y > x.y)), slack, known);
}

fn interval_exp(a: Interval) -> Interval {
    return exponentials(ends_of(a), 0.0, a.known);
}

fn interval_exp_m1(a: Interval) -> Interval {
    let far = interval_sub(interval_exp(a), interval(1.0));
    // These hold for any x, and keep the digits near 0: x <= exp(x) - 1 <= x + x * x up to 1.
    let x = clamp(a.high, -1.0, 1.0);
    let high = select(far.high, min(far.high, x + x * x), abs(a.high) < 0.01);
    return spanning(vec2(max(far.low, a.low), high), 2.0 * ULP, far.known);
}

fn logarithms(ends: vec2<f32>) -> vec2<f32> {
    let x = max(ends, vec2(TINY));
    return vec2(log_with(x.x, x.x - 1.0), log_with(x.y, x.y - 1.0));
}

fn interval_log(a: Interval) -> Interval {
    return spanning(logarithms(ends_of(a)), 4.0 * ULP, is_bounded(a) & (a.low > TINY));
}

fn interval_sqrt(a: Interval) -> Interval {
    return spanning(sqrt(abs(ends_of(a))), 6.0 * ULP, is_bounded(a) & (a.low >= 0.0));
}

fn interval_sin(a: Interval) -> Interval {
    return spanning(wave_range(ends_of(a), 0.0), 0.0, is_bounded(a));
}

fn interval_cos(a: Interval) -> Interval {
    return spanning(wave_range(ends_of(a), 0.25), 0.0, is_bounded(a));
}

fn interval_floor(a: Interval) -> Interval {
    return Interval(floor(a.low), floor(a.high), a.known);
}

fn interval_ceil(a: Interval) -> Interval {
    return Interval(ceil(a.low), ceil(a.high), a.known);
}

fn interval_add(a: Interval, b: Interval) -> Interval {
    let ends = ends_of(a) + ends_of(b);
    return spanning(ends, slack_of(a, b, ends.xyxy), a.known & b.known);
}

fn interval_sub(a: Interval, b: Interval) -> Interval {
    return interval_add(a, interval_neg(b));
}

fn interval_mul(a: Interval, b: Interval) -> Interval {
    let fits = is_bounded(b) & (size_of(a) < WIDEST / max(size_of(b), 1.0));
    // Otherwise only a product of positive numbers is known, by its low end.
    let left = select(vec4(clamp(a.low, 0.0, WIDEST / max(abs(b.low), 1.0))), ends_of(a).xxyy, fits);
    let right = select(vec4(b.low), ends_of(b).xyxy, fits);
    let known = a.known & b.known & (fits | ((a.low > 0.0) & (b.low > 0.0)));
    let product = over_corners(left * right, sign(left) * sign(right), slack_of(a, b, left * right), known);
    return Interval(product.low, select(HUGE, product.high, fits), product.known);
}

fn interval_div(a: Interval, b: Interval) -> Interval {
    let nearest = interval_abs(b).low;
    let fits = (nearest > TINY) & (size_of(a) < WIDEST * min(nearest, 1.0));
    let left = ends_of(a).xxyy;
    let right = select(vec2(1.0), ends_of(b), fits).xyxy;
    let values = select(left / right, vec4(0.0), right >= vec4(HUGE));
    return over_corners(values, sign(left) * sign(right), 4.0 * ULP, a.known & b.known & (fits | is_false(a)));
}

fn interval_mod(a: Interval, b: Interval) -> Interval {
    let is_exact = (a.low == a.high) & (b.low == b.high) & (a.low >= 0.0) & are_whole(vec4(ends_of(a), ends_of(b)));
    let rest = f32(u32(clamp(a.low, 0.0, WHOLE)) % u32(clamp(b.low, 1.0, WHOLE)));
    return spanning(select(vec2(0.0, b.high), vec2(rest), is_exact), 0.0, is_bounded(a) & is_bounded(b) & (b.low > 0.0));
}

fn interval_rem(a: Interval, b: Interval) -> Interval {
    let rest = interval_mod(a, b);
    return Interval(select(rest.low, -rest.high, a.low < 0.0), rest.high, rest.known);
}

fn interval_pow(a: Interval, b: Interval) -> Interval {
    let base = interval_abs(a);
    let exponents = logarithms(ends_of(base)).xxyy * min(ends_of(b), vec2(WIDEST)).xyxy;
    // A base near zero has no logarithm to go by, and needs an exponent that is not negative.
    let near_zero = base.low <= TINY;
    let is_integer = (b.low == b.high) & is_whole(b.low);
    let known = is_bounded(a) & is_bounded(b) & (!near_zero | (b.low >= 0.0)) & ((a.low >= 0.0) | is_integer);
    let size = exponentials(vec2(least_of(exponents), -least_of(-exponents)), 5.0 * ULP, known);
    let ends = vec2(select(size.low, 0.0, near_zero), select(size.high, 0.0, is_false(a) & (b.low > 0.0)));
    let is_odd = (a.low < 0.0) & (floor(b.low / 2.0) * 2.0 != b.low);
    let signed = select(ends, vec2(-ends.y, select(ends.y, -ends.x, a.high <= 0.0)), is_odd);
    return spanning(signed, 0.0, size.known);
}

fn interval_min(a: Interval, b: Interval) -> Interval {
    return Interval(min(a.low, b.low), min(a.high, b.high), a.known & b.known);
}

fn interval_max(a: Interval, b: Interval) -> Interval {
    return Interval(max(a.low, b.low), max(a.high, b.high), a.known & b.known);
}

fn interval_less(a: Interval, b: Interval) -> Interval {
    return truths(a.high < b.low, a.low < b.high, a.known & b.known);
}

fn interval_less_or_equal(a: Interval, b: Interval) -> Interval {
    return interval_not(interval_less(b, a));
}

fn interval_equal(a: Interval, b: Interval) -> Interval {
    return interval_and(interval_less_or_equal(a, b), interval_less_or_equal(b, a));
}

fn interval_not_equal(a: Interval, b: Interval) -> Interval {
    return interval_not(interval_equal(a, b));
}

fn interval_and(a: Interval, b: Interval) -> Interval {
    return truths(is_true(a) & is_true(b), !is_false(a) & !is_false(b), a.known & (b.known | is_false(a)));
}

fn interval_or(a: Interval, b: Interval) -> Interval {
    return interval_not(interval_and(interval_not(a), interval_not(b)));
}

fn interval_if(test: Interval, then: Interval, other: Interval) -> Interval {
    let first = select(ends_of(then), ends_of(other), is_false(test));
    let second = select(ends_of(other), ends_of(then), is_true(test));
    let known = test.known & (then.known | is_false(test)) & (other.known | is_true(test));
    return Interval(min(first.x, second.x), max(first.y, second.y), known);
}
