// Stops a run once it is decided, and accumulates its reward. src/engine/cpu/monitor.rs is the twin,
// and src/engine/gpu/pack/monitor.rs lays out the rows.

// A stopped run is past every horizon. This is not saved, since the next check finds it again.
var<private> stopped: bool;
var<private> reward_rate: f32;
// The reward over the end time, as a sum and a part that is still too small to be added to it.
var<private> reward: vec2<f32>;
// Whether to check before the next event.
var<private> needs_check: bool;

fn load_monitor() {
    needs_check = true;
    if HAS_REWARD {
        reward = bitcast<vec2<f32>>(state[group_at(MONITOR)].xy);
    }
}

fn store_monitor() {
    if HAS_REWARD {
        state[group_at(MONITOR)] = vec4(bitcast<vec2<u32>>(reward), 0u, 0u);
    }
}

fn accumulate_reward(span: f32) {
    let piece = reward.y + span * job.per_end_time * reward_rate;
    reward = select(vec2(reward.x, piece), vec2(reward.x + piece, 0.0), abs(piece) > 0x1p-12f * abs(reward.x));
}

fn time_to(later: vec2<i32>) -> f32 {
    return (f32(later.y - clock.y) + f32(later.x - clock.x) * 0x1p-30f) / job.ticks_per_time;
}

// A run also stops where 32 bits cannot tell, and the host then finds out why.
fn may_hold(condition: Real) -> bool {
    return condition.value != 0.0 || !decided(condition);
}

fn set_reward_rate(value: Real) {
    stopped = stopped || (rate_of(op_abs(value)) < 0.0);
    reward_rate = select(value.value, 0.0, stopped);
}

fn awaits_last_sample() -> bool {
    return point + 1u == job.points;
}

// The watch ranges come after the three formulas.
fn watch_range_of(slot: u32) -> vec2<u32> {
    return rows[job.monitor_at + 3u + slot].xy;
}

fn note_count(slot: u32, count: u32) {
    let range = watch_range_of(slot);
    needs_check = needs_check | (count - range.x <= range.y);
}

// For the algorithms that keep their counts in memory.
fn check_monitor() {
    if HAS_MONITOR && needs_check && !is_in_instant() {
        needs_check = false;
        if HAS_STOPS {
            stopped = may_hold(stop_formula(rows[job.monitor_at + u32(awaits_last_sample())]));
        }
        if HAS_REWARD {
            set_reward_rate(reward_formula(rows[job.monitor_at + 2u]));
        }
    }
}

// False if the burst has to end. Rare checks come between bursts, since lanes in lockstep may pay for
// them at every event otherwise.
fn check_before_event() -> bool {
    if !HAS_RARE_CHECKS {
        check_monitor();
    }
    return !(HAS_RARE_CHECKS && needs_check);
}

// src/engine/monitor_output.rs reads these, the last cells of a sample.
fn record_monitor_output(end: u32) {
    let time = (f32(clock.y) + f32(clock.x) * 0x1p-30f) / job.ticks_per_time * job.per_end_time;
    samples[end - 4u] = select(0u, bitcast<u32>(time) | 0x80000000u, stopped);
    samples[end - 3u] = bitcast<u32>(reward.x);
    samples[end - 2u] = bitcast<u32>(reward.y + time_to(horizon) * job.per_end_time * reward_rate);
    needs_check = true;
}
