// The pending delays of one run, in a binary heap. src/engine/cpu/delays.rs is the twin, and
// src/engine/gpu/pack/delays.rs lays out the rows.
//
// From `job.delays_at`, a run has a header, a group for each delayed population, and the heap. A
// population's group has its scheduled members, those that have left in another way, and its successor
// among the unsettled plus 2 (or 0). An entry has its time, its population and the row
// of its delay.

// The first of the populations whose members do not match their counts, or NONE.
var<private> unsettled: u32;
var<private> queued: u32;

fn load_delays() {
    if HAS_DELAYS {
        let saved = state[group_at(job.delays_at)];
        unsettled = saved.x - 1u;
        queued = saved.y;
    }
}

fn store_delays() {
    if HAS_DELAYS {
        state[group_at(job.delays_at)] = vec4(unsettled + 1u, queued, 0u, 0u);
    }
}

fn is_settling() -> bool {
    return HAS_DELAYS && unsettled != NONE;
}

fn stay_group(stay: u32) -> u32 {
    return group_at(job.delays_at + 1u + stay);
}

fn entry_group(place: u32) -> u32 {
    return group_at(job.queue_at + place);
}

// Adds to a population's scheduled members, and to those that have left.
fn unsettle(stay: u32, scheduled: u32, left: u32) {
    let own = state[stay_group(stay)];
    state[stay_group(stay)] = vec4(own.x + scheduled, own.y + left, select(own.z, unsettled + 2u, own.z == 0u), 0u);
    unsettled = select(unsettled, stay, own.z == 0u);
}

fn note_members(slot: u32, change: u32) {
    let stay = words[job.stay_of_at + slot];
    if stay != NONE {
        unsettle(stay, 0u, u32(max(-bitcast<i32>(change), 0)));
    }
}

// Ties go by the delays' rows.
fn is_before(a: vec4<u32>, b: vec4<u32>) -> bool {
    return (a.y < b.y) | ((a.y == b.y) & ((a.x < b.x) | ((a.x == b.x) & (a.w < b.w))));
}

fn enqueue(entry: vec4<u32>) {
    var place = queued;
    queued++;
    while place > 0u {
        fuel--;
        let parent = state[entry_group((place - 1u) / 2u)];
        if !is_before(entry, parent) {
            break;
        }
        state[entry_group(place)] = parent;
        place = (place - 1u) / 2u;
    }
    state[entry_group(place)] = entry;
}

// Removes the entry at a place. It rises to the top first, as if it were the earliest.
fn dequeue(removed: u32) {
    var place = removed;
    while place > 0u {
        fuel--;
        state[entry_group(place)] = state[entry_group((place - 1u) / 2u)];
        place = (place - 1u) / 2u;
    }
    queued--;
    let entry = state[entry_group(queued)];
    while 2u * place + 1u < queued {
        fuel--;
        let left = state[entry_group(2u * place + 1u)];
        let right = state[entry_group(2u * place + 2u)];
        let child = select(left, right, is_before(right, left));
        if !is_before(child, entry) {
            break;
        }
        state[entry_group(place)] = child;
        place = 2u * place + 1u + u32(is_before(right, left));
    }
    state[entry_group(place)] = entry;
}

// Draws each of a population's delays, and schedules the first to end. Each of several that tie is as likely.
fn schedule(stay: u32, delays: vec2<u32>) {
    var first = vec2(HUGE, 0.0);
    var chosen = delays.x;
    set_clock();
    for (var at = delays.x; at < delays.y; at += 3u) {
        fuel -= 4;
        let length = draw_delay(rows[at].y, argument_formula(rows[at + 1u]), argument_formula(rows[at + 2u]));
        run_status = select(run_status, FAILED, length < 0.0);
        first.y = select(first.y + f32(length == first.x), 1.0, length < first.x);
        if (length < first.x) | ((length == first.x) & (f32(next_word()) * first.y < 0x1p32f)) {
            first.x = length;
            chosen = at;
        }
    }
    if queued == job.queue_length {
        run_status = FULL;
    } else {
        enqueue(vec4(bitcast<vec2<u32>>(clock_after(max(first.x, 0.0))), stay, chosen));
    }
}

// Takes one step towards a queue that matches the counts. A member that has left is found by trying
// entries at random.
fn settle_next() {
    fuel -= 4;
    let stay = unsettled;
    let row = rows[job.stays_at + stay];
    var own = state[stay_group(stay)];
    let count = count_in(row.x);
    if ((bitcast<i32>(own.y) > 0) | (own.x > count)) & (own.x > 0u) {
        let place = multiply_high(next_word(), queued);
        if state[entry_group(place)].z == stay {
            dequeue(place);
            own = vec4(own.x - 1u, max(own.y, 1u) - 1u, own.zw);
        }
    } else if own.x < count {
        schedule(stay, row.yz);
        own = vec4(own.x + 1u, 0u, own.zw);
    }
    if (own.x == count) & ((bitcast<i32>(own.y) <= 0) | (count == 0u)) {
        unsettled = own.z - 2u;
        own = vec4(count, 0u, 0u, 0u);
    }
    state[stay_group(stay)] = own;
}

fn just_after(time: vec2<i32>) -> vec2<i32> {
    return vec2(0, time.y + (time.y >> 22u) + 1);
}

// Moves the clock to the next proposal, or to the end of a delay that comes first. Gives that delay's
// reaction, 0 for a proposal, or NONE if something else has to come first.
fn advance_with_delays(mean_wait: f32) -> u32 {
    // Lengths are rounded, so one that ends just after the horizon is meant to end at it. A sample comes
    // a little late, so that it changes no path. An end just after a timed event is moved onto it.
    let saved = horizon;
    var limit = just_after(horizon);
    var last = limit;
    if HAS_TIMED_EVENTS && next_due < job.due_events {
        let timed = bitcast<vec2<i32>>(rows[job.due_events_at + next_due].xy);
        last = select(last, just_after(timed), timed.y <= limit.y);
        limit = select(limit, timed, timed.y <= limit.y);
    }
    horizon = limit;
    let first = state[entry_group(0u)];
    let end = bitcast<vec2<i32>>(first.xy);
    let ends = (queued > 0u) & (end.y < last.y) & !(HAS_MONITOR && stopped);
    horizon = select(limit, end, ends & !is_late(end));
    var outcome = select(NONE, 0u, advance_clock(mean_wait, true));
    if ends & due {
        if HAS_REWARD {
            accumulate_reward(time_to(horizon));
        }
        clock = horizon;
        due = false;
        cursors.x++;
        // The pending wait is known to be long, so it is drawn again.
        wait = exponential(next_word());
        dither = dither_of(next_word());
        dequeue(0u);
        unsettle(first.z, NONE, select(0u, NONE, rows[first.w].z != 0u));
        outcome = rows[first.w].x;
    }
    horizon = saved;
    return outcome;
}
