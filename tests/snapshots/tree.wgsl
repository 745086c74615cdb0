// Generated for one model: what it uses.

const HAS_BROADCASTS = false;
const HAS_UNICASTS = false;
const HAS_DECLINES = false;
const HAS_TOKENS = false;
const HAS_POOLS = false;
const HAS_BRACKETS = false;
const HAS_BLOCKING = false;
const HAS_GUARDS = true;
const HAS_READERS = true;
const HAS_LEAPS = false;
const HAS_PROBES = false;
const PRODUCTS = 3u;

fn propensity_formula(row: vec4<u32>) -> f32 {
    switch row.x {
        case 2u: {
            return bitcast<f32>(row.y) * f32(count_in(row.z)) * f32(count_in(row.w));
        }
        case 3u: {
            let t0 = bitcast<i32>(count_in(words[row.y + 2u]));
            let t1 = f32(t0);
            let t2 = bitcast<f32>(words[row.y + 3u]);
            let t3 = bitcast<i32>(count_in(words[row.y + 4u]));
            let t4 = f32(t3);
            let t5 = t2 + t4;
            let t6 = t1 / t5;
            return t6;
        }
        case 4u: {
            let t0 = bitcast<f32>(words[row.y + 3u]);
            let t1 = bitcast<f32>(words[row.y + 4u]);
            let t2 = i32(t1);
            let t3 = bitcast<i32>(count_in(words[row.y + 5u]));
            let t4 = bitcast<i32>(bitcast<u32>(t2) + bitcast<u32>(t3));
            let t5 = f32(t4);
            let t6 = bitcast<f32>(words[row.y + 6u]);
            let t7 = t6 * t5;
            let t8 = t7 < 0.0;
            let t9 = f32(t8);
            let t10 = bitcast<i32>(count_in(words[row.y + 7u]));
            let t11 = f32(t10);
            let t12 = -t11;
            let t13 = t9 + t12;
            let t14 = t13 == 0.0;
            let t15 = !t14;
            let t16 = f32(t15);
            let t17 = -t16;
            let t18 = t0 + t17;
            return t18;
        }
        default: {
            return bitcast<f32>(row.y);
        }
    }
}

fn bound_formula(row: vec4<u32>) -> Interval {
    return product_interval(bitcast<f32>(row.y));
}

fn chance_formula(row: vec4<u32>) -> f32 {
    return bitcast<f32>(row.y);
}

fn weight_formula(row: vec4<u32>) -> f32 {
    return bitcast<f32>(row.y);
}

fn accept_formula(row: vec4<u32>) -> f32 {
    return bitcast<f32>(row.y);
}

// Generated for one model: what it uses.

const HAS_CLOCK = false;
const HAS_ACCEPTANCES = false;
const HAS_DELAYS = false;
const HAS_DRAWN_DELAYS = false;
const HAS_ROUNDED_DELAYS = false;
const HAS_CANCELLATIONS = false;
const HAS_RESUMED_DELAYS = false;
const HAS_PARTS = false;
const HAS_AMOUNTS = false;
const HAS_BINOMIAL_AMOUNTS = false;
const HAS_POISSON_AMOUNTS = false;
const HAS_NEGATIVE_BINOMIAL_AMOUNTS = false;
const HAS_EVENTS = true;
const HAS_TIMED_EVENTS = false;
const HAS_TRIGGERS = true;
const HAS_START_STATES = false;

fn bytecode_formula(row: vec4<u32>) -> Real {
    switch row.x {
        case 5u: {
            let t0 = op_less(coefficient_operand(row.y + 0u), count_operand(row.z + 0u));
            return t0;
        }
        case 6u: {
            let t0 = op_less(coefficient_operand(row.y + 0u), count_operand(row.z + 0u));
            let t1 = op_not_equal(t0, count_operand(row.z + 1u));
            return t1;
        }
        default: {
            return real(bitcast<f32>(row.y));
        }
    }
}

fn argument_formula(row: vec4<u32>) -> Real {
    return real(bitcast<f32>(row.y));
}

fn acceptance_formula(row: vec4<u32>) -> Real {
    return real(bitcast<f32>(row.y));
}

// Generated for one model: what it uses.

const HAS_MONITOR = false;
const HAS_STOPS = false;
const HAS_REWARD = false;
const HAS_RARE_CHECKS = false;

fn stop_formula(row: vec4<u32>) -> Real {
    return real(bitcast<f32>(row.y));
}

fn reward_formula(row: vec4<u32>) -> Real {
    return real(bitcast<f32>(row.y));
}

