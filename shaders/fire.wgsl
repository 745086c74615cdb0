// Fires reactions from tables. src/engine/cpu/channels/fire.rs is the twin, and
// src/engine/gpu/pack/reactions.rs lays out the rows. The method supplies `is_leaping`.
//
// An event has stages, and `continue_event` takes a few turns in each. So a run with a long event
// holds up no neighbour: those go on to their next events in the same calls.

// Runs wait for their neighbours at each sample time, since recording a large model takes long.
const BURST = 0x7fffffff;
const HAS_SINGLETONS = HAS_READERS || HAS_BRACKETS;
const HAS_MESSAGES = HAS_BROADCASTS || HAS_UNICASTS;
const HAS_UPDATES = HAS_BRACKETS || HAS_BLOCKING;
const CAN_INVALIDATE = HAS_EVENTS || HAS_LEAPS || HAS_START_STATES || HAS_UPDATES || HAS_DELAYS || !HAS_TOKENS;

// The channels below this one have propensities that are out of date.
var<private> stale: u32;

fn load_channels() {
    load_selector();
    if CAN_INVALIDATE {
        stale = state[group_at(WAIT)].y;
    }
    if HAS_UPDATES {
        load_updates();
    }
}

fn store_channels() {
    store_selector();
    if CAN_INVALIDATE {
        state[group_at(WAIT)].y = stale;
    }
    if HAS_UPDATES {
        store_updates();
    }
}

// A bound needs all its brackets, so it is left to `update_propensities`.
fn reset_channel(channel: u32) {
    let row = rows[channel];
    let count = count_in(select(0u, channel, channel < job.slots));
    var rate = bitcast<f32>(row.z) * f32(count);
    if row.w != 0u && !(HAS_BRACKETS && is_bracketed(row.w)) {
        rate = propensity_of(row.w);
    }
    reset_propensity(channel, count, rate);
    if HAS_DELAYS && channel < job.slots {
        note_members(channel, 0);
    }
    if HAS_BRACKETS && channel < job.slots {
        open_bracket(channel);
    }
    if HAS_UPDATES {
        restart_updates(channel);
    }
}

fn maintain_channels() {
    while CAN_INVALIDATE && stale > 0u && fuel > 0 && run_status == RUNNING {
        fuel -= 4;
        stale--;
        reset_channel(stale);
    }
    let has_rates = (stale == 0u) & !is_updating();
    if has_rates {
        maintain_selector();
    }
    if HAS_RARE_CHECKS && has_rates && run_status == RUNNING {
        check_monitor();
    }
}

fn end_burst() {}

// Passes a propensity or weight on, and ends the run if it is invalid.
fn checked(value: f32) -> f32 {
    if value >= 0.0 && value < MOST_RATE {
        return value;
    }
    run_status = INVALID;
    return 0.0;
}

fn propensity_of(reaction: u32) -> f32 {
    let value = unchecked_propensity(reaction);
    if is_in_instant() && !(value >= 0.0 && value < MOST_RATE) {
        has_deferred_check = true;
        return 0.0;
    }
    return checked(value);
}

fn unchecked_propensity(reaction: u32) -> f32 {
    var enabled = true;
    if HAS_GUARDS {
        let guards = rows[reaction + 3u];
        for (var at = guards.x; at < guards.y; at++) {
            fuel--;
            let guard = rows[at];
            let count = count_in(guard.x);
            enabled = enabled && count >= guard.y && count <= guard.z;
        }
    }
    return select(0.0, propensity_formula(rows[reaction + 2u]), enabled);
}

fn listeners_of(link: vec4<u32>, sender_population: u32) -> u32 {
    if link.x == NONE {
        return 1u;
    }
    let count = count_in(link.x);
    return count - u32(link.x == sender_population && count > 0u);
}

// 1 - chance. For a constant, the link has it to full precision.
fn rest_of(link: vec4<u32>, chance: f32) -> f32 {
    return select(bitcast<f32>(link.w), 1.0 - chance, link.w == NONE);
}

// What an alias table of this many columns picks.
fn by_alias(first: u32, columns: u32) -> u32 {
    let word = next_word();
    let column = rows[first + multiply_high(word, columns)];
    return select(column.z, column.y, word * columns < column.x);
}

// The stoichiometries of an event: the reaction's own, then those of its receptions.
struct Parts {
    // The next row, the end of its list, and how many times to apply it.
    list: vec3<u32>,
    chosen: vec2<u32>,
    receptions: u32,
}

// The stages of an event.
const IDLE = 0u;
const DELIVERING = 1u;
const APPLYING = 2u;
const REFRESHING = 3u;

// The empty links that one turn passes over.
const LINK_PIECE = 6u;
// So few listeners are asked one by one.
const FEW_LISTENERS = 4u;

struct Event {
    stage: u32,
    // All of its parts, and those that this stage has still to go over.
    whole: Parts,
    parts: Parts,
    // The links that are left.
    links: vec2<u32>,
    // Whether it broadcasts, the sender's population, the channel to suspend, and the outcome table.
    details: vec4<u32>,
    // In a unicast, the weight so far and the link that is chosen.
    weight: f32,
    chosen: u32,
    // The next reader's row, or 0. Until the last stage, 0 only if no change has a reader.
    reader: u32,
}

// Moves on to a list that has rows left. False if there is none.
fn refill(event: ptr<function, Event>) -> bool {
    if HAS_UNICASTS && (*event).parts.list.x == (*event).parts.list.y {
        (*event).parts.list = vec3((*event).parts.chosen, 1u);
        (*event).parts.chosen = vec2(0u);
    }
    if HAS_BROADCASTS && (*event).parts.list.x == (*event).parts.list.y && (*event).parts.receptions > 0u {
        (*event).parts.receptions--;
        (*event).parts.list = state[group_at(job.scratch_at + (*event).parts.receptions)].xyz;
        return true;
    }
    return (*event).parts.list.x < (*event).parts.list.y;
}

fn begin_event(reaction: u32) -> Event {
    let lists = rows[reaction];
    var event = Event();
    event.stage = DELIVERING;
    event.whole.list = vec3(lists.xy, 1u);
    if HAS_MESSAGES {
        event.details = rows[reaction + 1u];
        event.links = lists.zw;
        if HAS_UNICASTS && event.details.w != 0u {
            event.whole.chosen = rows[by_alias(event.details.w, (lists.w - lists.z) / 3u)].yz;
            event.links.x = lists.w;
        }
        event.chosen = select(0u, NONE, (event.details.x == 0u) & (event.links.x < lists.w));
    }
    return event;
}

// How many of a link's listeners take a broadcast.
fn receivers_on(at: u32, listeners: u32) -> u32 {
    let chance = checked(chance_formula(rows[at + 1u]));
    let rest = rest_of(rows[at], chance);
    var times = 0u;
    if listeners <= FEW_LISTENERS {
        for (var asked = 0u; asked < listeners; asked++) {
            fuel--;
            times += u32((uniform_of(next_word()) < min(chance, rest)) == (chance <= rest));
        }
    } else {
        times = binomial(listeners, chance, rest);
    }
    return times;
}

// Leaves the reception's stoichiometry and number in the scratch groups.
fn broadcast_on(event: ptr<function, Event>, at: u32, listeners: u32) {
    var times: u32;
    if HAS_AMOUNTS && rows[at].x == NONE {
        times = amount_at(rows[at].w, at + 1u);
        run_status = select(run_status, FAILED, times == NONE);
    } else {
        times = receivers_on(at, listeners);
    }
    if times > 0u {
        state[group_at(job.scratch_at + (*event).whole.receptions)] = vec4(rows[at].yz, times, 0u);
        (*event).whole.receptions++;
    }
}

// Each link replaces the choice so far with its share of the weight so far.
fn unicast_on(event: ptr<function, Event>, at: u32, listeners: u32) {
    let weight = checked(f32(listeners) * weight_formula(rows[at + 1u]));
    let is_chosen = weight > 0.0 && ((*event).weight == 0.0 || by_odds(next_word(), weight, (*event).weight));
    (*event).chosen = select((*event).chosen, at, is_chosen);
    (*event).weight += weight;
}

// Goes to the next link that has listeners, unless that is far.
fn deliver_next(event: ptr<function, Event>) {
    var at = (*event).links.x;
    let end = min(at + 3u * LINK_PIECE, (*event).links.y);
    var listeners: u32;
    loop {
        fuel--;
        listeners = listeners_of(rows[at], (*event).details.y);
        at += 3u;
        continuing {
            break if (listeners > 0u) | (at >= end);
        }
    }
    (*event).links.x = at;
    fuel -= 2;
    if HAS_BROADCASTS && listeners > 0u && (*event).details.x != 0u {
        broadcast_on(event, at - 3u, listeners);
    } else if HAS_UNICASTS && listeners > 0u {
        unicast_on(event, at - 3u, listeners);
    }
}

// Every reception is drawn before any count changes.
fn end_delivery(event: ptr<function, Event>) {
    let chosen = (*event).chosen;
    if HAS_BLOCKING && chosen == NONE && (*event).details.z != NONE && !is_leaping() {
        suspend((*event).details.z);
    }
    if HAS_UNICASTS && chosen != NONE && chosen != 0u {
        let link = rows[chosen];
        (*event).whole.chosen = link.yz;
        if HAS_DECLINES {
            let accept = checked(accept_formula(rows[chosen + 2u]));
            (*event).whole.chosen = select(vec2(0u), link.yz, by_odds(next_word(), accept, rest_of(link, accept)));
        }
    }
    (*event).stage = IDLE;
    if (chosen != NONE) & (run_status == RUNNING) {
        count_events(1u);
        if HAS_BLOCKING {
            is_resuming = suspended != NONE;
        }
        (*event).parts = (*event).whole;
        (*event).stage = select(IDLE, APPLYING, refill(event));
    }
}

fn apply_next(event: ptr<function, Event>) {
    fuel -= 2;
    if !HAS_BROADCASTS || (*event).parts.list.x < (*event).parts.list.y {
        let change = rows[(*event).parts.list.x];
        (*event).parts.list.x++;
        (*event).reader |= change.w;
        var cell = state[group_at(CHANNELS + change.x)];
        cell.x += change.y * (*event).parts.list.z;
        run_status = select(run_status, FAILED, cell.x > MAX_COUNT);
        if HAS_MONITOR {
            note_count(change.x, cell.x);
        }
        if HAS_DELAYS {
            note_members(change.x, bitcast<i32>(change.y * (*event).parts.list.z));
        }
        if is_leaping() {
            state[group_at(CHANNELS + change.x)].x = cell.x;
        } else {
            set_count(change.x, cell, bitcast<f32>(change.z));
        }
    }
    if !refill(event) | (run_status != RUNNING) {
        (*event).stage = IDLE;
        if HAS_SINGLETONS && (HAS_BRACKETS | ((*event).reader != 0u)) && run_status == RUNNING && !is_leaping() {
            (*event).stage = REFRESHING;
            (*event).reader = 0u;
            (*event).parts = (*event).whole;
            refill(event);
        }
    }
}

// Propensities are evaluated only after all changes, since a state halfway through may be invalid.
fn refresh_next(event: ptr<function, Event>) {
    fuel -= 4;
    if ((*event).reader == 0u) & ((*event).parts.list.x < (*event).parts.list.y) {
        let change = rows[(*event).parts.list.x];
        if HAS_BRACKETS {
            follow(change.x);
        }
        (*event).reader = change.w;
        (*event).parts.list.x++;
    }
    if HAS_READERS && (*event).reader != 0u {
        let row = rows[(*event).reader];
        set_propensity(row.x, propensity_of(row.y));
        (*event).reader = select((*event).reader + 1u, 0u, row.z != 0u);
    }
    (*event).stage = select(IDLE, REFRESHING, refill(event) | ((*event).reader != 0u));
}

fn continue_event(event: ptr<function, Event>) {
    fuel -= 3;
    for (var turn = 0u; HAS_MESSAGES && ((turn < job.link_turns) & ((*event).links.x < (*event).links.y)); turn++) {
        deliver_next(event);
    }
    if ((*event).stage == DELIVERING) & ((*event).links.x >= (*event).links.y) {
        end_delivery(event);
    }
    for (var turn = 0u; (turn < job.change_turns) & ((*event).stage == APPLYING); turn++) {
        apply_next(event);
    }
    for (var turn = 0u; HAS_SINGLETONS && ((turn < job.reader_turns) & ((*event).stage == REFRESHING)); turn++) {
        refresh_next(event);
    }
}

fn fire(reaction: u32) {
    var event = begin_event(reaction);
    finish_event(&event);
}

fn finish_event(event: ptr<function, Event>) {
    loop {
        continue_event(event);
        continuing {
            break if (*event).stage == IDLE;
        }
    }
}

fn count_events(more: u32) {
    if HAS_LEAPS && more > ~events {
        atomicAdd(&status.events[1], 1u);
    }
    events += more;
}

// Does a piece of what has to come before the next proposal. False if more is left.
fn prepare_proposal() -> bool {
    fuel -= 8;
    if HAS_UPDATES {
        update_propensities();
    }
    if is_settling() && stale == 0u && run_status == RUNNING {
        settle_next();
    }
    if stale != 0u || is_updating() || is_settling() || !is_ready() {
        return false;
    }
    if HAS_DELAYS && (run_status != RUNNING || !close_instant()) {
        return false;
    }
    return is_in_instant() || check_before_event();
}

// Moves the clock to the next proposal. False if something else has to come first.
fn reach_proposal() -> bool {
    return prepare_proposal() && advance_clock(mean_wait(), true);
}

// Sets the clock for a reaction that is about to fire. False if thinning over time rejects it.
fn keeps(reaction: u32) -> bool {
    set_clock();
    if HAS_ACCEPTANCES {
        let number = (reaction - job.reactions_at) / 4u;
        let row = rows[job.acceptances_at + number];
        if row.x != NONE && !is_surely_kept(number) {
            let is_open = undecided != 0u;
            undecided = 0u;
            return is_open && is_kept(acceptance_formula(row), undecided_draw);
        }
    }
    return true;
}

// NONE if the proposal is rejected.
fn proposed_reaction() -> u32 {
    let channel = propose();
    if channel == NONE {
        return NONE;
    }
    let table = rows[channel];
    var reaction = by_alias(table.x, table.y);
    if HAS_POOLS {
        let member = rows[reaction];
        reaction = member.x;
        if member.y != NONE {
            return select(NONE, reaction, uniform_of(next_word()) * bitcast<f32>(member.z) < f32(count_in(member.y)));
        }
    }
    if HAS_BRACKETS && is_bracketed(reaction) {
        return select(NONE, reaction, accepts(channel, reaction));
    }
    return reaction;
}
