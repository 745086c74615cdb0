// The propensities that are brought up to date between proposals: the bounds that read a bracket
// which has moved, and senders that were found blocked. A hub may have more readers than a dispatch
// has fuel, so this goes piece by piece. src/engine/cpu/channels/propensity_cache.rs is the twin.

// The updates between two proposals of a neighbouring run.
const UPDATE_PIECE = 4;

// The row of the next reader, or 0.
var<private> next_reader: u32;
// The first of the slots whose readers come after, or NONE.
var<private> pending: u32;
// The first of the blocked senders' channels, or NONE, and whether an event has ended their wait.
var<private> suspended: u32;
var<private> is_resuming: bool;

fn load_updates() {
    let saved = state[group_at(job.updates_at)];
    next_reader = saved.x;
    pending = saved.y;
    suspended = saved.z;
    is_resuming = saved.w != 0u;
}

fn store_updates() {
    state[group_at(job.updates_at)] = vec4(next_reader, pending, suspended, u32(is_resuming));
}

// A slot's successor among the pending ones. For a blocked sender it is the next such channel plus 2, so
// that 0 marks one that is not in the list.
fn successor(channel: u32) -> u32 {
    return state[group_at(job.updates_at + 1u + channel / 4u)][channel & 3u];
}

fn set_successor(channel: u32, next: u32) {
    state[group_at(job.updates_at + 1u + channel / 4u)][channel & 3u] = next;
}

// Every bound is to be renewed. The row after those of the slots has the list of them all.
fn restart_updates(channel: u32) {
    if HAS_BLOCKING {
        set_successor(channel, 0u);
    }
    next_reader = rows[job.channels + job.slots].x;
    pending = NONE;
    suspended = NONE;
    is_resuming = false;
}

fn is_updating() -> bool {
    return HAS_UPDATES && ((stale == 0u) & ((next_reader != 0u) | (pending != NONE) | is_resuming));
}

// Without this, a fast sender that waits for a listener would be proposed again and again.
fn suspend(channel: u32) {
    if successor(channel) == 0u {
        set_successor(channel, suspended + 2u);
        suspended = channel;
    }
    set_propensity(channel, 0.0);
}

fn update_propensities() {
    for (var turn = 0; (turn < UPDATE_PIECE) & is_updating() & (run_status == RUNNING); turn++) {
        fuel -= 6;
        if HAS_BRACKETS && next_reader == 0u && pending != NONE {
            next_reader = rows[job.channels + pending].x;
            pending = successor(pending);
        }
        let reader = rows[next_reader];
        let channel = select(reader.x, suspended, next_reader == 0u);
        let reaction = rows[channel].w;
        var rate = -1.0;
        var tries_again = false;
        if HAS_BRACKETS && is_bracketed(reaction) {
            rate = reaction_bound(reaction);
            if rate < 0.0 {
                tries_again = narrow(reaction);
            }
        }
        if !tries_again {
            if rate < 0.0 {
                rate = propensity_of(reaction);
            }
            if HAS_BLOCKING && next_reader == 0u {
                suspended = successor(channel) - 2u;
                is_resuming = suspended != NONE;
                set_successor(channel, 0u);
            }
            set_propensity(channel, rate);
            next_reader = select(next_reader + 1u, 0u, (next_reader == 0u) | (reader.z != 0u));
        }
    }
}
