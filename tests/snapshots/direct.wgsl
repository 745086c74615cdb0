// Generated for one model: the direct method, unrolled.

const BURST = 12;

var<private> x0: i32; // X
var<private> x1: i32; // Y
var<private> x2: i32; // seen
var<private> x3: i32; // pending
var<private> c0: f32;
var<private> c1: f32;
var<private> c2: f32;
var<private> c3: f32;
var<private> c4: f32;

fn load_model() {
    x0 = bitcast<i32>(state[group_at(CHANNELS + 0u)].x);
    x1 = bitcast<i32>(state[group_at(CHANNELS + 1u)].x);
    x2 = bitcast<i32>(state[group_at(CHANNELS + 2u)].x);
    x3 = bitcast<i32>(state[group_at(CHANNELS + 3u)].x);
    c0 = bitcast<f32>(words[0]);
    c1 = bitcast<f32>(words[1]);
    c2 = bitcast<f32>(words[2]);
    c3 = bitcast<f32>(words[3]);
    c4 = bitcast<f32>(words[4]);
}

fn store_model() {
    state[group_at(CHANNELS + 0u)].x = bitcast<u32>(x0);
    state[group_at(CHANNELS + 1u)].x = bitcast<u32>(x1);
    state[group_at(CHANNELS + 2u)].x = bitcast<u32>(x2);
    state[group_at(CHANNELS + 3u)].x = bitcast<u32>(x3);
}

fn maintain() {
    fuel -= BURST + 1;
}

// No propensity is kept from one event to the next.
fn invalidate() {}

fn propose_event() -> bool {
    let t0 = x0;
    let t1 = f32(t0);
    let t2 = c0;
    let t3 = x1;
    let t4 = f32(t3);
    let t5 = t2 + t4;
    let t6 = t1 / t5;
    let a0 = select(0.0, t6, ((x0 >= 1) & (x0 <= 8))); // grow
    let a1 = select(0.0, c1 * f32(x0) * f32(x0), (x0 >= 2)); // turn
    let t9 = c2;
    let t10 = c3;
    let t11 = i32(t10);
    let t12 = x1;
    let t13 = bitcast<i32>(bitcast<u32>(t11) + bitcast<u32>(t12));
    let t14 = f32(t13);
    let t15 = c4;
    let t16 = t15 * t14;
    let t17 = t16 < 0.0;
    let t18 = f32(t17);
    let t19 = x2;
    let t20 = f32(t19);
    let t21 = -t20;
    let t22 = t18 + t21;
    let t23 = t22 == 0.0;
    let t24 = !t23;
    let t25 = f32(t24);
    let t26 = -t25;
    let t27 = t9 + t26;
    let a2 = t27; // when
    let fits = (x1 >= 0);
    let total = ((a0 + a1) + a2);
    // Proposals come a little faster than events, which leaves the shares room for rounding.
    let mean_wait = (1.0 - 19.0 * 0x1p-23f) / max(total, LEAST_RATE);
    let moves = advance_clock(mean_wait, (((total < MOST_RATE) & (a0 >= 0.0)) & ((a2 >= 0.0) & fits)));
    run_status = select(FAILED, run_status, fits);
    let scale = mean_wait * 0x1p31f;
    var pick = i32(first_word >> 1u);
    let s0 = share_of(a0, scale);
    let f0 = moves & (bitcast<u32>(pick) < bitcast<u32>(s0));
    pick -= s0;
    let s1 = share_of(a1, scale);
    let f1 = moves & (bitcast<u32>(pick) < bitcast<u32>(s1));
    pick -= s1;
    let s2 = share_of(a2, scale);
    let f2 = moves & (bitcast<u32>(pick) < bitcast<u32>(s2));
    pick -= s2;
    x0 += (select(0, 1, f0) + select(0, -2, f1));
    x1 += select(0, 1, f1);
    events += u32(moves & (pick < 0));
    return moves;
}

fn propose_events() -> bool {
    return propose_event();
}

fn end_burst() {
}

fn record(first_cell: u32) -> bool {
    var sum = 0u;
    var all_bits = 0u;
    samples[first_cell + 0u] = bitcast<u32>(x0);
    samples[first_cell + 1u] = bitcast<u32>(x1);
    if all_bits > MAX_COUNT {
        fail_at_horizon();
    }
    return true;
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

