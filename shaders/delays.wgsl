// The pending delays of one run. src/engine/cpu/delays.rs is the twin, and
// src/engine/gpu/pack/delays.rs lays out the rows and the state.
//
// A delayed population's group has its scheduled members, those that have left in another way, and its
// successor among the unsettled plus 2 (or 0).

// The bits of a stay's last word.
const CAN_BE_CANCELLED = 1u;
const IS_DRAWN = 2u;

// The first of the populations whose members do not match their counts, or NONE.
var<private> unsettled: u32;
// Whether the delays of one instant are ending, and the last time that counts as that instant. So long
// no condition is tested, and an invalid propensity only leaves a check to be made.
var<private> is_ending: bool;
var<private> instant: vec2<i32>;
var<private> has_deferred_check: bool;

fn load_delays() {
    if HAS_DELAYS {
        let lists = state[group_at(job.delays_at)];
        unsettled = lists.x;
        free_entry = lists.y;
        entries = lists.z;
        queued = lists.w;
        let times = bitcast<vec4<i32>>(state[group_at(job.delays_at + 1u)]);
        instant = times.xy;
        bucket = times.z;
        is_ending = (times.w & 1) != 0;
        has_deferred_check = times.w > 1;
        load_root();
    }
    if HAS_RESUMED_DELAYS {
        resumption = state[group_at(job.delays_at + 2u)].xyz;
    }
}

fn store_delays() {
    if HAS_DELAYS {
        state[group_at(job.delays_at)] = vec4(unsettled, free_entry, entries, queued);
        let flags = i32(is_ending) + 2 * i32(has_deferred_check);
        state[group_at(job.delays_at + 1u)] = bitcast<vec4<u32>>(vec4(instant, bucket, flags));
    }
    if HAS_RESUMED_DELAYS {
        state[group_at(job.delays_at + 2u)] = vec4(resumption, 0u);
    }
}

fn is_settling() -> bool {
    return HAS_DELAYS && unsettled != NONE;
}

fn is_in_instant() -> bool {
    return HAS_DELAYS && is_ending;
}

fn stay_group(stay: u32) -> u32 {
    return group_at(job.delays_at + 3u + stay);
}

fn unsettle(stay: u32, left: u32) {
    let own = state[stay_group(stay)];
    state[stay_group(stay)] = vec4(own.x, own.y + left, select(own.z, unsettled + 2u, own.z == 0u), 0u);
    unsettled = select(unsettled, stay, own.z == 0u);
}

// For counts that were set from outside.
fn unsettle_all() {
    for (var stay = 0u; stay < job.stays; stay++) {
        fuel--;
        unsettle(stay, 0u);
    }
}

// Where nothing cancels, only the end of a delay takes a member.
fn note_members(slot: u32, change: i32) {
    let stay = words[job.stay_of_at + slot];
    if (stay != NONE) & (HAS_CANCELLATIONS | (change >= 0)) {
        unsettle(stay, u32(max(-change, 0)));
    }
}

// For a method that keeps its counts in registers. A change of 0 stands for none.
fn change_members(slot: u32, change: i32) {
    if change != 0 {
        state[group_at(CHANNELS + slot)].x += bitcast<u32>(change);
        note_members(slot, change);
    }
}

fn has_cancellations(stay: u32) -> bool {
    return HAS_CANCELLATIONS && (rows[job.stays_at + stay].w & CAN_BE_CANCELLED) != 0u;
}

fn ticks_after(time: vec2<i32>, ticks: vec2<i32>) -> vec2<i32> {
    let low = time.x + ticks.x;
    return vec2(low & 0x3fffffff, time.y + ticks.y + (low >> 30u));
}

fn is_after(a: vec2<i32>, b: vec2<i32>) -> bool {
    return b.y - a.y + ((b.x - a.x) >> 31u) < 0;
}

// Gives its entry, or 0 if the queue is full.
fn add_member(stay: u32, place: u32, delay: u32, end: vec2<i32>) -> u32 {
    var entry = 0u;
    if queued == job.queue_length {
        run_status = FULL;
    } else {
        entry = enqueue(end, delay);
        if has_cancellations(stay) {
            list_member(stay, place, entry);
        }
    }
    return entry;
}

// Draws each of a population's delays, and schedules the first to end. Each of several that tie is as likely.
fn schedule(stay: u32, place: u32) {
    let row = rows[job.stays_at + stay];
    var first = vec2(HUGE, 0.0);
    var chosen = row.y;
    if HAS_DRAWN_DELAYS && (row.w & IS_DRAWN) != 0u {
        set_clock();
        for (var delay = row.y; delay < row.z; delay++) {
            fuel -= 4;
            let at = job.delay_rows_at + 4u * delay;
            let length = draw_delay(rows[at].y, argument_formula(rows[at + 1u]), argument_formula(rows[at + 2u]));
            run_status = select(run_status, FAILED, length < 0.0);
            let is_shorter = length < first.x * (1.0 - 0x1p-22f);
            let is_tied = !is_shorter & (length * (1.0 - 0x1p-22f) <= first.x);
            first.y = select(first.y + f32(is_tied), 1.0, is_shorter);
            if is_shorter | (is_tied & (f32(next_word()) * first.y < 0x1p32f)) {
                first.x = length;
                chosen = delay;
            }
        }
    }
    // A fixed length is exact, so that sums of such lengths tie where they should.
    let fixed = rows[job.delay_rows_at + 4u * chosen + 3u];
    let is_fixed = !HAS_DRAWN_DELAYS | (fixed.y != NONE);
    let end = select(clock_after(max(first.x, 0.0)), ticks_after(clock, bitcast<vec2<i32>>(fixed.xy)), is_fixed);
    // A length within the margin could not be told from 0.
    if HAS_ROUNDED_DELAYS && rows[job.delay_rows_at + 4u * chosen].y == CONSTANT {
        run_status = select(run_status, FAILED, is_after(end, clock) & (end.y - clock.y < (clock.y >> 21u)));
    }
    if run_status == RUNNING {
        let entry = add_member(stay, place, chosen, end);
        if HAS_RESUMED_DELAYS {
            set_exact_end(entry, exact_time_after(select(widened(first.x), fixed.zw, is_fixed)));
        }
    }
}

// Takes one step towards a queue that matches the counts.
fn settle_next() {
    fuel -= 4;
    if is_loading_delays() {
        load_next_delay();
        return;
    }
    let stay = unsettled;
    var own = state[stay_group(stay)];
    let count = count_in(rows[job.stays_at + stay].x);
    if HAS_CANCELLATIONS && (((bitcast<i32>(own.y) > 0) | (own.x > count)) & (own.x > 0u)) {
        dequeue(remove_member(stay, multiply_high(next_word(), own.x), own.x));
        own = vec4(own.x - 1u, max(own.y, 1u) - 1u, own.zw);
    } else if own.x < count {
        schedule(stay, own.x);
        own = vec4(own.x + 1u, 0u, own.zw);
    }
    if (own.x == count) & ((bitcast<i32>(own.y) <= 0) | (count == 0u)) {
        unsettled = own.z - 2u;
        own = vec4(count, 0u, 0u, 0u);
    }
    state[stay_group(stay)] = own;
}

// Takes at least one step. True once the queue matches the counts.
fn settle() -> bool {
    var goes_on = is_settling();
    while goes_on {
        settle_next();
        goes_on = is_settling() & (fuel > 0) & (run_status == RUNNING);
    }
    return !is_settling() & (run_status == RUNNING);
}

// Ends the instant, unless another delay is due in it. False if something has to come before the next
// proposal or end.
fn close_instant() -> bool {
    if !is_in_instant() {
        return true;
    } else if !seek(instant.y) {
        return false;
    }
    is_ending = has_earliest() & !is_after(root_time, instant);
    if is_ending | !has_deferred_check {
        return true;
    }
    has_deferred_check = false;
    if HAS_TRIGGERS {
        start_triggers();
        // The state may be valid again, so it is no fault if nothing fires.
        cause = LAST_TIMED_EVENT;
    } else {
        invalidate();
    }
    return false;
}

// Gives its reaction.
fn end_earliest() -> u32 {
    let delay = rows[job.delay_rows_at + 4u * word_at(detail(root, DELAY))];
    let stay = delay.w;
    let members = state[stay_group(stay)].x;
    state[stay_group(stay)].x = members - 1u;
    if has_cancellations(stay) {
        remove_member(stay, word_at(detail(root, PLACE)), members);
    }
    dequeue(root);
    if HAS_CANCELLATIONS | (delay.z == 0u) {
        unsettle(stay, select(0u, NONE, delay.z != 0u));
    }
    return delay.x;
}

// By how much the ends of one instant may differ.
fn tie_margin(time: vec2<i32>) -> vec2<i32> {
    return vec2(job.tie_ticks + (time.y >> 6u), 0);
}

// By how much an end may miss a sample or a timed event that it is meant to be at. A length that is a
// formula has only a float's digits.
fn margin_at(time: vec2<i32>) -> vec2<i32> {
    return select(tie_margin(time), vec2(0, (time.y >> 22u) + 1), HAS_ROUNDED_DELAYS);
}

// As `advance_clock`, but stops at the end of a delay that comes first. Gives 0 for a proposal, that
// delay's reaction plus 1, or NONE if something else has to come first.
fn advance_with_delays(own_mean_wait: f32, is_valid: bool) -> u32 {
    // A sample comes a little late, so that it changes no path. An end near a timed event is moved onto it.
    let saved = horizon;
    var limit = ticks_after(horizon, margin_at(horizon));
    var last = limit;
    if HAS_TIMED_EVENTS && next_due < job.due_events {
        let row = bitcast<vec4<i32>>(rows[job.due_events_at + next_due]);
        let precedes_ends = row.w > 1;
        let own = ticks_after(row.xy, margin_at(row.xy) * select(1, -1, precedes_ends));
        last = select(own, last, is_after(row.xy, limit) & is_after(own, limit));
        limit = select(row.xy, limit, is_after(row.xy, limit));
    }
    let mean_wait = select(own_mean_wait, 0.0, is_ending);
    let arrival = clock_after(wait * mean_wait).y;
    if !seek(select(arrival, last.y, arrival >= limit.y)) {
        return NONE;
    }
    let ends = is_ending | (has_earliest() & !is_after(root_time, last) & !(HAS_MONITOR && stopped));
    let is_moved = is_after(root_time, limit);
    horizon = select(limit, root_time, ends & !is_moved);
    horizon = select(horizon, clock, ends & (is_ending | is_after(clock, horizon)));
    var outcome = select(NONE, 0u, advance_clock(mean_wait, is_valid));
    if ends & due {
        if HAS_REWARD {
            accumulate_reward(time_to(horizon));
        }
        clock = horizon;
        instant = select(select(ticks_after(clock, tie_margin(clock)), last, is_moved), instant, is_ending);
        is_ending = true;
        due = false;
        cursors.x++;
        // The pending wait is known to be long, so it is drawn again.
        wait = exponential(next_word());
        dither = dither_of(next_word());
        outcome = end_earliest() + 1u;
    }
    horizon = saved;
    return outcome;
}
