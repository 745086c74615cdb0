// Stops a run once it is decided, and adds up what it earns. src/engine/cpu/lookout.rs is the twin,
// and src/engine/gpu/monitor.rs lays out the rows.

// A run that has stopped takes every wait to be too long. Its state says so again after a pause.
var<private> stopped: bool;
var<private> income: f32;
// Earnings over the end time, as a sum and a piece that is still too small to be added to it.
var<private> earned: vec2<f32>;
// Whether to look before the next event.
var<private> alerted: bool;

fn load_monitor() {
    alerted = true;
    if HAS_INCOME {
        earned = bitcast<vec2<f32>>(state[group_at(MONITOR)].xy);
    }
}

fn store_monitor() {
    if HAS_INCOME {
        state[group_at(MONITOR)] = vec4(bitcast<vec2<u32>>(earned), 0u, 0u);
    }
}

fn earn(span: f32) {
    let piece = earned.y + span * job.per_end_time * income;
    earned = select(vec2(earned.x, piece), vec2(earned.x + piece, 0.0), abs(piece) > 0x1p-12f * abs(earned.x));
}

fn time_to(later: vec2<i32>) -> f32 {
    return (f32(later.y - clock.y) + f32(later.x - clock.x) * 0x1p-30f) / job.ticks_per_time;
}

// A run also stops where 32 bits cannot tell, and the host then finds out why.
fn may_hold(condition: Real) -> bool {
    return condition.value != 0.0 || !decided(condition);
}

fn set_income(value: Real) {
    stopped = stopped || (rate_of(op_abs(value)) < 0.0);
    income = select(value.value, 0.0, stopped);
}

fn awaits_last_sample() -> bool {
    return point + 1u == job.points;
}

// The bands come after the three formulas.
fn band_of(slot: u32) -> vec2<u32> {
    return rows[job.monitor_at + 3u + slot].xy;
}

fn note(slot: u32, count: u32) {
    let band = band_of(slot);
    alerted = alerted | (count - band.x <= band.y);
}

// For the algorithms that keep their counts in memory.
fn look() {
    if HAS_MONITOR && alerted {
        alerted = false;
        if HAS_STOPS {
            stopped = may_hold(stop_formula(rows[job.monitor_at + u32(awaits_last_sample())]));
        }
        if HAS_INCOME {
            set_income(income_formula(rows[job.monitor_at + 2u]));
        }
    }
}

// False if the burst has to end. A look that is rare comes between bursts, since lanes in lockstep
// may pay for it at every event otherwise.
fn look_before_event() -> bool {
    if !HAS_RARE_LOOKS {
        look();
    }
    return !(HAS_RARE_LOOKS && alerted);
}

// src/engine/ledger.rs reads these, the last cells of a sample.
fn record_ledger(end: u32) {
    let time = (f32(clock.y) + f32(clock.x) * 0x1p-30f) / job.ticks_per_time * job.per_end_time;
    samples[end - 4u] = select(0u, bitcast<u32>(time) | 0x80000000u, stopped);
    samples[end - 3u] = bitcast<u32>(earned.x);
    samples[end - 2u] = bitcast<u32>(earned.y + time_to(horizon) * job.per_end_time * income);
    alerted = true;
}
