// For formulas whose precision the host has proved. src/compile/floats/code.rs is the twin, and the
// proofs beside it rest on how each function here is computed.

// The base-2 logarithm that stands for that of 0. Its negative stands for that of infinity.
const LOG_ZERO = -1e20;
// A logarithm of this size is one of those two.
const LOG_LIMIT = 1e18;

fn in_range(rate: f32) -> f32 {
    return select(-1.0, rate, abs(rate) < MOST_RATE);
}

// An integer that may have wrapped, given a float that is near its true value.
fn unwrapped(wrapped: i32, near: f32) -> f32 {
    return select(near, f32(wrapped), abs(near) < 0x1p30f);
}

fn div_or_zero(a: f32, b: f32) -> f32 {
    return select(a, 0.0, b == 0.0) / select(b, 1.0, b == 0.0);
}

fn exp_m1(a: f32) -> f32 {
    let x = clamp(a, -0.125, 0.125);
    let series = x + x * x * (1.0 / 2.0 + x * (1.0 / 6.0 + x * (1.0 / 24.0 + x / 120.0)));
    return select(exp(clamp(a, -80.0, 86.0)) - 1.0, series, x == a);
}

fn log_of(a: f32, excess: f32) -> f32 {
    return log_with(max(a, 0x1p-126f), clamp(excess, -0.5, 0.5));
}

fn to_log(a: f32) -> f32 {
    return select(log2(max(a, 0x1p-126f)), LOG_ZERO, a == 0.0);
}

fn from_log(a: f32) -> f32 {
    return select(exp2(min(a, 123.0)), 0.0, a < -125.0);
}

fn log_add(a: f32, b: f32) -> f32 {
    return max(a, b) + log2(1.0 + exp2(-min(abs(a - b), 60.0)));
}

// 0 / 0 is 0.
fn log_div(a: f32, b: f32) -> f32 {
    return select(a - b, LOG_ZERO, a < -LOG_LIMIT);
}

fn log_pow(a: f32, exponent: f32) -> f32 {
    return a * select(exponent, sign(exponent), abs(a) > LOG_LIMIT);
}

// A proved factor of a formula that has no proof as a whole.
fn approximate(value: f32, relative: f32, absolute: f32) -> Real {
    return result(value, relative * abs(value) + absolute, false, true);
}

fn undefined_if(a: Real, is_undefined: bool) -> Real {
    return Real(a.value, select(a.error, HUGE, is_undefined), a.plain);
}
