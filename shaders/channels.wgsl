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
            if reach_proposal() {
                let reaction = proposed_reaction();
                if reaction != NONE {
                    event = begin_event(reaction);
                }
            } else {
                goes_on = is_updating();
            }
        }
        continue_event(&event);
        continuing {
            break if (event.stage == IDLE) & !(goes_on & (fuel > 0) & (run_status == RUNNING));
        }
    }
    return goes_on & (run_status == RUNNING);
}
