// Exact simulation over channels: one proposal after another. src/engine/cpu/channels/mod.rs is the
// twin.

fn load_model() {
    load_channels();
}

fn store_model() {
    store_channels();
}

fn maintain() {
    maintain_channels();
}

fn invalidate() {
    stale = job.channels;
}

fn is_leaping() -> bool {
    return false;
}

// A run stops only between events, so no part of one has to be saved.
fn propose_events() -> bool {
    var event = Event();
    var goes_on = true;
    loop {
        if event.stage == IDLE {
            var reaction = NONE;
            if !HAS_DELAYS {
                reaction = select(NONE, 0u, reach_proposal());
            } else if prepare_proposal() {
                reaction = advance_with_delays(mean_wait(), true);
            }
            if reaction == NONE {
                goes_on = is_updating() || (is_settling() && stale == 0u);
            } else if !HAS_DELAYS || reaction == 0u {
                reaction = proposed_reaction();
            } else {
                reaction = job.reactions_at + 4u * (reaction - 1u);
            }
            if reaction != NONE && keeps(reaction) {
                event = begin_event(reaction);
            }
        }
        continue_event(&event);
        continuing {
            break if (event.stage == IDLE) & !(goes_on & (fuel > 0) & (run_status == RUNNING));
        }
    }
    return goes_on & (run_status == RUNNING);
}
