// IEEE 754 doubles in whole-number arithmetic, since core WGSL has none. Each operation rounds to the
// nearest, so it gives the bits that the host would. src/model/expr/operators.rs is the twin.
//
// A double is its low word and then its high one. Every zero is positive. A result that is not finite,
// or is beyond 2^±500, is UNKNOWN, and so is whatever needs an UNKNOWN.

alias Double = vec2<u32>;

const ZERO = Double(0u, 0u);
const ONE = Double(0u, 0x3ff00000u);
const UNKNOWN = Double(0u, NONE);
const SIGN = 0x80000000u;
const BIAS = 1023;
const MOST_EXPONENT = 500;

// Whether a result has been rounded.
var<private> is_inexact: bool;

fn wide_add(a: vec2<u32>, b: vec2<u32>) -> vec2<u32> {
    return vec2(a.x + b.x, a.y + b.y + u32(a.x > ~b.x));
}

fn wide_sub(a: vec2<u32>, b: vec2<u32>) -> vec2<u32> {
    return vec2(a.x - b.x, a.y - b.y - u32(a.x < b.x));
}

fn wide_less(a: vec2<u32>, b: vec2<u32>) -> bool {
    return (a.y < b.y) | ((a.y == b.y) & (a.x < b.x));
}

// Shifts are by less than 64.
fn wide_left(a: vec2<u32>, by: u32) -> vec2<u32> {
    let bits = by & 31u;
    return select(vec2(a.x << bits, (a.y << bits) | ((a.x >> 1u) >> (31u - bits))), vec2(0u, a.x << bits), by >= 32u);
}

fn wide_right(a: vec2<u32>, by: u32) -> vec2<u32> {
    let bits = by & 31u;
    return select(vec2((a.x >> bits) | ((a.y << 1u) << (31u - bits)), a.y >> bits), vec2(a.y >> bits, 0u), by >= 32u);
}

fn word_product(a: u32, b: u32) -> vec2<u32> {
    return vec2(a * b, multiply_high(a, b));
}

// Of numbers below 2^63.
fn wide_product(a: vec2<u32>, b: vec2<u32>) -> vec4<u32> {
    let low = word_product(a.x, b.x);
    let middle = wide_add(wide_add(word_product(a.x, b.y), word_product(a.y, b.x)), vec2(low.y, 0u));
    return vec4(low.x, middle.x, wide_add(word_product(a.y, b.y), vec2(middle.y, 0u)));
}

fn with_last_bit(a: vec2<u32>, is_set: bool) -> vec2<u32> {
    return vec2(a.x | u32(is_set), a.y);
}

// The last bit is sticky: it stands for any that were dropped, which is all that rounding needs of them.
fn sticky_right(a: vec2<u32>, by: u32) -> vec2<u32> {
    let kept = wide_right(a, by);
    return with_last_bit(kept, any(wide_left(kept, by) != a));
}

fn is_zero(a: Double) -> bool {
    return a.y == 0u;
}

fn is_unknown(a: Double) -> bool {
    return a.y == NONE;
}

fn unsigned_of(a: Double) -> Double {
    return Double(a.x, a.y & ~SIGN);
}

fn negated(a: Double) -> Double {
    return Double(a.x, a.y ^ select(SIGN, 0u, is_zero(a)));
}

fn binary_exponent(a: Double) -> i32 {
    return i32(unsigned_of(a).y >> 20u) - BIAS;
}

// Its 53 bits.
fn digits_of(a: Double) -> vec2<u32> {
    return vec2(a.x, (a.y & 0xfffffu) | select(0x100000u, 0u, is_zero(a)));
}

// With ten more bits to round by, so that the leading one is bit 62.
fn guarded(a: Double) -> vec2<u32> {
    return wide_left(digits_of(a), 10u);
}

// The double nearest to `digits` times 2^(exponent - 62).
fn rounded(sign: u32, exponent: i32, digits: vec2<u32>) -> Double {
    let zeros = select(countLeadingZeros(digits.y), 32u + countLeadingZeros(digits.x), digits.y == 0u);
    let normal = select(wide_left(digits, (zeros - 1u) & 63u), sticky_right(digits, 1u), zeros == 0u);
    let own = exponent + 1 - i32(zeros);
    is_inexact |= (normal.x & 0x3ffu) != 0u;
    let kept = wide_right(wide_add(normal, vec2(0x1ffu + ((normal.x >> 10u) & 1u), 0u)), 10u);
    // The leading bit adds 1 to the exponent's field, or 2 if rounding has carried.
    let result = Double(kept.x, sign | ((u32(own + BIAS - 1) << 20u) + kept.y));
    return select(select(result, UNKNOWN, abs(own) > MOST_EXPONENT), ZERO, zeros == 64u);
}

fn double_of(count: u32) -> Double {
    return rounded(0u, 62, vec2(count, 0u));
}

fn is_less(a: Double, b: Double) -> bool {
    return select(wide_less(a, b), wide_less(b, a), ((a.y | b.y) & SIGN) != 0u);
}

fn plus(a: Double, b: Double) -> Double {
    let swaps = wide_less(unsigned_of(a), unsigned_of(b));
    let larger = select(a, b, swaps);
    let smaller = select(b, a, swaps);
    let aligned = sticky_right(guarded(smaller), u32(min(binary_exponent(larger) - binary_exponent(smaller), 63)));
    let digits = select(wide_add(guarded(larger), aligned), wide_sub(guarded(larger), aligned), ((a.y ^ b.y) & SIGN) != 0u);
    return rounded(larger.y & SIGN, binary_exponent(larger), digits);
}

fn times(a: Double, b: Double) -> Double {
    let product = wide_product(guarded(a), guarded(b));
    let digits = with_last_bit(product.zw, any(product.xy != vec2(0u)));
    return rounded((a.y ^ b.y) & SIGN, binary_exponent(a) + binary_exponent(b) + 2, digits);
}

// Long division, to 56 bits after the point.
fn over(a: Double, b: Double) -> Double {
    var rest = digits_of(a);
    var quotient = vec2(0u);
    for (var bit = 0; bit <= 56; bit++) {
        let fits = !wide_less(rest, digits_of(b));
        rest = wide_left(select(rest, wide_sub(rest, digits_of(b)), fits), 1u);
        quotient = with_last_bit(wide_left(quotient, 1u), fits);
    }
    let digits = with_last_bit(quotient, any(rest != vec2(0u)));
    return select(rounded((a.y ^ b.y) & SIGN, binary_exponent(a) - binary_exponent(b) + 6, digits), UNKNOWN, is_zero(b));
}

// Digit by digit, to 55 bits after the point.
fn square_root(a: Double) -> Double {
    var pairs = wide_left(guarded(a), u32(binary_exponent(a) & 1));
    var rest = vec2(0u);
    var root = vec2(0u);
    for (var bit = 0; bit <= 55; bit++) {
        rest = wide_left(rest, 2u) | vec2(pairs.y >> 30u, 0u);
        pairs = wide_left(pairs, 2u);
        let trial = wide_left(root, 2u) | vec2(1u, 0u);
        let fits = !wide_less(rest, trial);
        rest = select(rest, wide_sub(rest, trial), fits);
        root = with_last_bit(wide_left(root, 1u), fits);
    }
    let digits = with_last_bit(root, any(rest != vec2(0u)));
    return select(rounded(0u, (binary_exponent(a) >> 1u) + 7, digits), UNKNOWN, a.y >= SIGN);
}

// Exactly 0 where they differ by rounding: by 2^-50 of `a` and by 2^-6 at most.
fn difference(a: Double, b: Double) -> Double {
    let gap = plus(a, negated(b));
    let allowed = Double(a.x, max(unsigned_of(a).y, 50u << 20u) - (50u << 20u));
    let differs = wide_less(allowed, unsigned_of(gap)) | wide_less(Double(0u, 0x3f900000u), unsigned_of(gap));
    return select(ZERO, gap, differs);
}

// Rounds towards 0, or else away from it.
fn to_whole(a: Double, is_away: bool) -> Double {
    let fraction = u32(clamp(52 - binary_exponent(a), 0, 52));
    let inner = select(wide_left(wide_right(a, fraction), fraction), ZERO, binary_exponent(a) < 0);
    let outer = select(wide_add(inner, wide_left(vec2(1u, 0u), fraction)), Double(0u, ONE.y | (a.y & SIGN)), binary_exponent(a) < 0);
    return select(inner, outer, is_away & any(inner != a));
}

// The same, unless it is a whole number but for rounding.
fn snapped_to_whole(a: Double, is_away: bool) -> Double {
    // The sum has no bit after the point.
    let large = Double(0u, 0x43300000u | (a.y & SIGN));
    let nearest = select(plus(plus(a, large), negated(large)), a, binary_exponent(a) >= 52);
    return select(to_whole(a, is_away), nearest, is_zero(difference(a, nearest)));
}

// The host squares by a product. Its library rounds any other power in a way of its own, so that is
// known only if it is exact.
fn power(a: Double, b: Double) -> Double {
    let is_small = is_zero(b) | ((b.y < SIGN) & (binary_exponent(b) < 6) & all(to_whole(b, false) == b));
    let factors = select(digits_of(b).y >> u32(20 - clamp(binary_exponent(b), 0, 20)), 0u, !is_small);
    var product = ONE;
    is_inexact = false;
    for (var done = 0u; (done < factors) & !is_unknown(product); done++) {
        product = times(product, a);
    }
    return select(UNKNOWN, product, is_small & (!is_inexact | (factors == 2u)));
}
