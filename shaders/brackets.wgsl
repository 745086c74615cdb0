// The brackets of rejection-based SSA. src/engine/cpu/channels/brackets.rs is the twin, and explains
// the method.
//
// A slot's bracket is its low and high ends and its rejections, whose top three bits count the changes
// before it may widen. They are the last three words of a group, which is the count's if that has room.

// A slot with a smaller budget is so cheap to renew that its bracket can shrink to its count.
const LEAST_HUB_BUDGET = 3u;
const EXACT_CHANGES = 7u;
// A larger bound is not used, so that bounds never add up to more than a propensity may be.
const MOST_BOUND = 1e20;

fn bracket_at(slot: u32) -> u32 {
    return group_at(job.brackets_at + slot);
}

fn set_bracket(slot: u32, count: u32, ends: vec2<u32>, rejections: u32) {
    state[bracket_at(slot)] = vec4(count, ends, rejections);
}

fn rejection_budget(slot: u32) -> u32 {
    return rows[job.channels + slot].y;
}

fn around(count: u32, radius: u32) -> vec2<u32> {
    return vec2(count - min(count, radius), min(count + radius, MAX_COUNT));
}

// A slot that no bound reads gets a bracket that it never leaves.
fn open_bracket(slot: u32) {
    let count = count_in(slot);
    let radius = count / 16u + min(count / 2u, rejection_budget(slot) / 16u);
    let initial = around(count, select(radius, 0u, rejection_budget(slot) == 0u));
    set_bracket(slot, count, select(initial, vec2(0u, MAX_COUNT), rows[job.channels + slot].x == 0u), 0u);
}

// Its readers' bounds are renewed before the next proposal.
fn move_bracket(slot: u32, count: u32, radius: u32, exact_changes: u32) {
    set_bracket(slot, count, around(count, radius), exact_changes << 29u);
    set_successor(slot, pending);
    pending = slot;
}

// Widens and moves a bracket that its count has left.
fn follow(slot: u32) {
    let count = count_in(slot);
    let bracket = state[bracket_at(slot)].yzw;
    if count - bracket.x > bracket.y - bracket.x {
        let exact_changes = bracket.z >> 29u;
        let widest = select(count / 8u + rejection_budget(slot) / 4u, 0u, (rejection_budget(slot) == 0u) | (exact_changes > 0u));
        move_bracket(slot, count, min(bracket.y - bracket.x + 1u, widest), max(exact_changes, 1u) - 1u);
    }
}

// Where in `words` a reaction's bracketed slots lie. There are none if its propensity is kept exact.
fn brackets_of(reaction: u32) -> vec2<u32> {
    return rows[reaction + 3u].zw & vec2(MAX_COUNT);
}

fn is_bracketed(reaction: u32) -> bool {
    return brackets_of(reaction).x < brackets_of(reaction).y;
}

fn looseness(slot: u32) -> f32 {
    let bracket = state[bracket_at(slot)].yzw;
    return f32(bracket.y - bracket.x) / (f32(count_in(slot)) + 0.125);
}

// Charges a rejection to the loosest of a reaction's brackets, or half the time to any.
fn charge(reaction: u32) {
    let slots = brackets_of(reaction);
    let word = next_word();
    var slot = words[slots.x + multiply_high(word, slots.y - slots.x)];
    var loosest = looseness(slot);
    for (var at = select(slots.y, slots.x, (word & 1u) == 1u); at < slots.y; at++) {
        fuel--;
        let other = looseness(words[at]);
        slot = select(slot, words[at], other > loosest);
        loosest = max(loosest, other);
    }
    let bracket = state[bracket_at(slot)].yzw;
    state[bracket_at(slot)].w = bracket.z + 1u;
    if (bracket.z & 0x1fffffffu) >= rejection_budget(slot) {
        let radius = (bracket.y - bracket.x) / 8u;
        move_bracket(slot, count_in(slot), radius, select(0u, EXACT_CHANGES, radius == 0u));
    }
}

// Whether a proposal of a bracketed reaction is accepted.
fn accepts(channel: u32, reaction: u32) -> bool {
    let accepted = uniform_of(next_word()) * cached_propensity(channel) < propensity_of(reaction);
    if !accepted {
        charge(reaction);
    }
    return accepted;
}

// Whether the current bound has read a bracket with more than one count.
var<private> is_wide: bool;

fn bracket_of(slot: u32) -> vec2<u32> {
    let bracket = state[bracket_at(slot)].yz;
    is_wide = is_wide | (bracket.x < bracket.y);
    return bracket;
}

// Negative if the propensity may be invalid somewhere in the brackets, or is better evaluated exactly.
fn reaction_bound(reaction: u32) -> f32 {
    is_wide = false;
    var enabled = true;
    let guards = rows[reaction + 3u];
    for (var at = guards.x; HAS_GUARDS && at < guards.y; at++) {
        fuel--;
        let guard = rows[at];
        let bracket = bracket_of(guard.x);
        enabled = enabled & (bracket.y >= guard.y) & (bracket.x <= guard.z);
    }
    let formula = rows[reaction + 2u];
    let range = bound_formula(formula);
    let is_safe = guards.z > MAX_COUNT;
    // An interval allows for rounding, so it can stay loose where every count is known.
    let is_tight = is_wide | (formula.x < PRODUCTS);
    let usable = range.known & (is_safe | (range.low >= 0.0)) & (range.high < MOST_BOUND) & is_tight;
    return select(0.0, select(-1.0, max(range.high, 0.0), usable), enabled);
}

// Narrows the brackets that a reaction reads, and gives whether any changed. One with few readers
// shrinks to its count. A hub's is costly to change, so it is halved only if no other could shrink.
fn narrow(reaction: u32) -> bool {
    var cheap_changed = false;
    var changed = false;
    let slots = brackets_of(reaction);
    for (var at = slots.x; at < slots.y; at++) {
        fuel--;
        let slot = words[at];
        let count = count_in(slot);
        let bracket = state[bracket_at(slot)].yzw;
        let is_cheap = rejection_budget(slot) < LEAST_HUB_BUDGET;
        if is_cheap | !cheap_changed {
            let halved = vec2(count - (count - bracket.x) / 2u, count + (bracket.y - count) / 2u);
            set_bracket(slot, count, select(halved, vec2(count), is_cheap), bracket.z);
            changed = changed | (bracket.x < bracket.y);
            cheap_changed = changed & is_cheap;
        }
    }
    return changed;
}

// The leaves of a formula over the brackets, as in eval.wgsl.

fn count_interval(at: u32) -> Interval {
    let bracket = vec2<f32>(bracket_of(words[at]));
    return spanning(bracket, select(ULP, 0.0, bracket.y < WHOLE), true);
}

fn coefficient_interval(at: u32) -> Interval {
    return interval(bitcast<f32>(words[at]));
}

fn sum_interval(at: u32) -> Interval {
    var sum = vec2(0.0);
    var term = words[at];
    var is_last: bool;
    loop {
        fuel--;
        let row = rows[term];
        sum = min(sum + bitcast<f32>(row.y) * vec2<f32>(bracket_of(row.x)), vec2(HUGE));
        term++;
        is_last = row.z != 0u;
        continuing {
            break if is_last;
        }
    }
    return spanning(sum, (f32(term - words[at]) + 2.0) * ULP, true);
}

fn level_interval(at: u32) -> Interval {
    return coefficient_interval(words[at + 1u] + count_in(words[at]));
}

// A product of a coefficient and counts, which is never invalid and is largest at their high ends.
fn product_interval(high: f32) -> Interval {
    return Interval(0.0, high, true);
}

// The same for a formula of src/compile/wgsl/monotone.rs, with a margin for rounding. It is as tight as
// a product's where every count is known.
fn monotone_interval(high: f32) -> Interval {
    is_wide = true;
    return Interval(0.0, high * (1.0 + 0x1p-14f), true);
}
