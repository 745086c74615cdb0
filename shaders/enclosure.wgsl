// A formula's range while its counts stay near their values, by interval arithmetic.
// src/engine/cpu/tau_leaping/enclosure.rs is the twin, and `reach_of` says how far each count may move.
//
// interval.wgsl would not do: it gives up on what overflows, as the tail of a sigmoid does, and
// its outward rounding leaves tests open. Here HUGE stands for anything from there to infinity.

alias Enclosure = vec2<f32>;

// Also what may be undefined.
const ANYTHING = Enclosure(-HUGE, HUGE);

fn saturated(a: Enclosure) -> Enclosure {
    return clamp(a, vec2(-HUGE), vec2(HUGE));
}

fn enclose_number(value: f32) -> Enclosure {
    return saturated(vec2(value));
}

fn enclose_slot(slot: u32) -> Enclosure {
    let count = f32(count_in(slot));
    let reach = reach_of(slot);
    return vec2(max(count - reach, 0.0), count + reach);
}

// The leaves are those of eval.wgsl.
fn count_enclosure(at: u32) -> Enclosure {
    return enclose_slot(words[at]);
}

fn coefficient_enclosure(at: u32) -> Enclosure {
    return enclose_number(bitcast<f32>(words[at]));
}

fn sum_enclosure(at: u32) -> Enclosure {
    var sum = vec2(0.0);
    var more = true;
    for (var term = words[at]; more; term++) {
        fuel--;
        let row = rows[term];
        sum = enclose_add(sum, enclose_mul(enclose_number(bitcast<f32>(row.y)), enclose_slot(row.x)));
        more = row.z == 0u;
    }
    return sum;
}

// No reaction changes the index.
fn level_enclosure(at: u32) -> Enclosure {
    return enclose_number(level_at(at));
}

fn enclose_truth(surely: bool, maybe: bool) -> Enclosure {
    return vec2(f32(surely), f32(maybe));
}

fn is_point(a: Enclosure) -> bool {
    return a.x == a.y;
}

fn enclose_neg(a: Enclosure) -> Enclosure {
    return -a.yx;
}

fn enclose_not(a: Enclosure) -> Enclosure {
    return enclose_truth(all(a == vec2(0.0)), (a.x <= 0.0) & (a.y >= 0.0));
}

fn enclose_abs(a: Enclosure) -> Enclosure {
    return vec2(max(max(a.x, -a.y), 0.0), max(-a.x, a.y));
}

fn enclose_exp(a: Enclosure) -> Enclosure {
    return saturated(exp(clamp(a, vec2(-200.0), vec2(86.0))));
}

fn enclose_exp_m1(a: Enclosure) -> Enclosure {
    return saturated(vec2(exp_m1(a.x), exp_m1(a.y)));
}

fn enclose_log(a: Enclosure) -> Enclosure {
    // `op_log` leaves that of HUGE open.
    let held = min(a, vec2(HUGE / 2.0));
    return select(vec2(op_log(unrounded(held.x)).value, op_log(unrounded(held.y)).value), ANYTHING, a.x < 0.0);
}

fn enclose_sqrt(a: Enclosure) -> Enclosure {
    return select(sqrt(abs(a)), ANYTHING, a.x < 0.0);
}

fn enclose_sin(a: Enclosure) -> Enclosure {
    return wave_range(a, 0.0);
}

fn enclose_cos(a: Enclosure) -> Enclosure {
    return wave_range(a, 0.25);
}

fn enclose_floor(a: Enclosure) -> Enclosure {
    return vec2(op_floor(unrounded(a.x)).value, op_floor(unrounded(a.y)).value);
}

fn enclose_ceil(a: Enclosure) -> Enclosure {
    return enclose_neg(enclose_floor(enclose_neg(a)));
}

fn enclose_add(a: Enclosure, b: Enclosure) -> Enclosure {
    return enclose_sub(a, enclose_neg(b));
}

fn enclose_sub(a: Enclosure, b: Enclosure) -> Enclosure {
    let gap = a - b.yx;
    let rounding = min(4.0 * ULP * abs(a), vec2(1.0 / 64.0));
    return saturated(select(gap, vec2(0.0), abs(gap) <= rounding));
}

fn enclose_mul(a: Enclosure, b: Enclosure) -> Enclosure {
    // No product may overflow, since WGSL leaves the result open.
    let most = HUGE / max(abs(b.xyxy), vec4(1.0));
    let corners = clamp(a.xxyy, -most, most) * b.xyxy;
    let low = min(corners.xy, corners.zw);
    let high = max(corners.xy, corners.zw);
    return vec2(min(low.x, low.y), max(high.x, high.y));
}

fn enclose_div(a: Enclosure, b: Enclosure) -> Enclosure {
    let inverse = select(1.0, -1.0, b.x < 0.0) / max(abs(b.yx), vec2(TINY));
    return enclose_mul(a, select(inverse, ANYTHING, (b.x < 0.0) & (b.y >= 0.0)));
}

// Leaps change no count that a remainder reads.
fn enclose_mod(a: Enclosure, b: Enclosure) -> Enclosure {
    return select(ANYTHING, vec2(op_mod(unrounded(a.x), unrounded(b.x)).value), is_point(a) & is_point(b));
}

fn enclose_rem(a: Enclosure, b: Enclosure) -> Enclosure {
    return select(ANYTHING, vec2(op_rem(unrounded(a.x), unrounded(b.x)).value), is_point(a) & is_point(b));
}

fn enclose_pow(a: Enclosure, b: Enclosure) -> Enclosure {
    let near = enclose_exp(enclose_mul(b, enclose_log(enclose_abs(a))));
    // A whole power of a whole number has to be whole, for comparisons.
    let size = select(near, round(near), abs(near - round(near)) < 0x1p-18f * near);
    let is_odd = floor(b.x / 2.0) != b.x / 2.0;
    let odd = select(vec2(-size.y, size.y), enclose_neg(size), a.y <= 0.0);
    let of_negative = select(ANYTHING, select(size, odd, is_odd), is_point(b) & (b.x == floor(b.x)));
    return select(size, of_negative, a.x < 0.0);
}

// The exponent has one sign.
fn enclose_log_pow(a: Enclosure, b: Enclosure) -> Enclosure {
    let of_low = vec2(log_pow(a.x, b.x), log_pow(a.x, b.y));
    let of_high = vec2(log_pow(a.y, b.x), log_pow(a.y, b.y));
    let low = min(of_low, of_high);
    let high = max(of_low, of_high);
    return vec2(min(low.x, low.y), max(high.x, high.y));
}

fn enclose_min(a: Enclosure, b: Enclosure) -> Enclosure {
    return min(a, b);
}

fn enclose_max(a: Enclosure, b: Enclosure) -> Enclosure {
    return max(a, b);
}

fn enclose_less(a: Enclosure, b: Enclosure) -> Enclosure {
    let gap = enclose_sub(a, b);
    return enclose_truth(gap.y < 0.0, gap.x < 0.0);
}

fn enclose_less_or_equal(a: Enclosure, b: Enclosure) -> Enclosure {
    return enclose_not(enclose_less(b, a));
}

fn enclose_equal(a: Enclosure, b: Enclosure) -> Enclosure {
    return enclose_not(enclose_sub(a, b));
}

fn enclose_not_equal(a: Enclosure, b: Enclosure) -> Enclosure {
    return enclose_not(enclose_equal(a, b));
}

fn enclose_and(a: Enclosure, b: Enclosure) -> Enclosure {
    return enclose_not(max(enclose_not(a), enclose_not(b)));
}

fn enclose_or(a: Enclosure, b: Enclosure) -> Enclosure {
    return enclose_not(min(enclose_not(a), enclose_not(b)));
}

fn enclose_if(test: Enclosure, then: Enclosure, other: Enclosure) -> Enclosure {
    let fails = enclose_not(test);
    let either = vec2(min(then.x, other.x), max(then.y, other.y));
    return select(select(either, then, fails.y == 0.0), other, fails.x == 1.0);
}
