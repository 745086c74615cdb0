// Carries pending delays from one advance of a simulator to the next. src/engine/gpu/state.rs has the
// layout of a stored state.
//
// Each advance has a clock of its own, and a delay may outlast it. So an entry also has its end as a double.

// Among an entry's details.
const EXACT_END = 3u;

// The next word of the start state, the end of its delays, and the entries that have been stored.
var<private> resumption: vec3<u32>;

fn is_loading_delays() -> bool {
    return HAS_RESUMED_DELAYS && resumption.x < resumption.y;
}

fn start_time() -> Double {
    return Double(job.start_low, job.start_high);
}

// Of a float that is not negative.
fn widened(value: f32) -> Double {
    let bits = bitcast<u32>(value) & ~SIGN;
    return select(Double(bits << 29u, (bits >> 3u) + (u32(BIAS - 127) << 20u)), ZERO, bits < 0x800000u);
}

fn set_exact_end(entry: u32, end: Double) {
    set_word(detail(entry, EXACT_END), end.x);
    set_word(detail(entry, EXACT_END + 1u), end.y);
}

fn exact_time_after(length: Double) -> Double {
    let ticks = vec2(u32(clock.x) | (u32(clock.y) << 30u), u32(clock.y) >> 2u);
    return plus(plus(start_time(), rounded(0u, 62 + job.tick_exponent, ticks)), length);
}

// A time beyond the job stays beyond it.
fn on_the_clock(time: Double) -> vec2<i32> {
    let span = plus(time, negated(start_time()));
    let shift = 62 + job.tick_exponent - binary_exponent(span);
    let ticks = wide_right(guarded(span), u32(clamp(shift, 3, 63)));
    let own = vec2(i32(ticks.x & 0x3fffffffu), i32((ticks.y << 2u) | (ticks.x >> 30u)));
    return select(select(own, vec2(0, 0x40000000), shift < 3), vec2(0), span.y >= SIGN);
}

fn load_next_delay() {
    let at = resumption.x;
    let delay = start_states[at];
    resumption.x += 3u;
    if delay != NONE {
        let end = Double(start_states[at + 1u], start_states[at + 2u]);
        let stay = rows[job.delay_rows_at + 4u * delay].w;
        let members = state[stay_group(stay)].x;
        state[stay_group(stay)].x = members + 1u;
        set_exact_end(add_member(stay, members, delay, on_the_clock(end)), end);
    }
}

// Writes some entries after the counts of a sample, free ones included. True once all are written.
fn store_pending(first_cell: u32) -> bool {
    let at = first_cell + job.stored_delays_at;
    samples[at] = entries;
    let end = min(entries, resumption.z + 64u);
    while resumption.z < end {
        fuel--;
        let own = at + 1u + 3u * resumption.z;
        resumption.z++;
        samples[own] = word_at(detail(resumption.z, DELAY));
        samples[own + 1u] = word_at(detail(resumption.z, EXACT_END));
        samples[own + 2u] = word_at(detail(resumption.z, EXACT_END + 1u));
    }
    return end == entries;
}
