// Runs the event program. src/compile/events/bytecode.rs is the twin, and
// src/engine/gpu/pack/events.rs lays out the rows.

// Why a routine runs: for a timed event that another follows at once, for the last one of an instant,
// or because a propensity was invalid, as that of a triggered `when` is.
const MORE_TIMED_EVENTS = 0u;
const LAST_TIMED_EVENT = 1u;
const TRIGGERS = 2u;

// In place of the kind of an operand's formula.
const DRAW = NONE - 2u;
const PART = NONE - 1u;

// The line to execute next, or NONE.
var<private> line: u32;
var<private> cause: u32;
var<private> assignments: u32;
// The number of the next timed event.
var<private> next_due: u32;

fn load_events() {
    if HAS_EVENTS {
        let saved = state[group_at(EVENTS)];
        line = saved.x;
        cause = saved.y;
        assignments = saved.z;
        next_due = saved.w;
    }
}

fn store_events() {
    if HAS_EVENTS {
        state[group_at(EVENTS)] = vec4(line, cause, assignments, next_due);
    }
}

fn start_timed_event() {
    let row = rows[job.due_events_at + next_due];
    if HAS_REWARD {
        accumulate_reward(time_to(bitcast<vec2<i32>>(row.xy)));
    }
    clock = bitcast<vec2<i32>>(row.xy);
    line = row.z;
    cause = row.w & 1u;
    assignments = 0u;
    next_due++;
}

fn start_triggers() {
    run_status = RUNNING;
    line = job.triggers_line;
    cause = TRIGGERS;
    assignments = 0u;
}

fn is_in_routine() -> bool {
    return HAS_EVENTS && line != NONE;
}

// Works on the counts in memory. True once the routine has ended.
fn execute() -> bool {
    // The routine may take members that have only just come.
    if HAS_DELAYS && !settle() {
        return false;
    }
    while HAS_EVENTS && line != NONE && fuel > 0 && run_status == RUNNING {
        execute_op();
        if line == NONE && cause == MORE_TIMED_EVENTS {
            start_timed_event();
        }
    }
    return line == NONE;
}

// Goes back to firing reactions after a routine. An invalid state that triggered nothing is a fault.
fn resume() {
    run_status = select(run_status, FAILED, cause == TRIGGERS && assignments == 0u);
    // The pending wait is known to be long, so it is drawn again.
    wait = exponential(next_word());
    set_horizon();
    invalidate();
    needs_check = true;
}

// The whole number that a value stands for, or NONE.
fn count_of(a: Real) -> u32 {
    let nearest = round(a.value);
    let known = a.error < 0.25 && abs(a.value - nearest) <= a.error && nearest >= 0.0 && nearest < WHOLE;
    return select(NONE, u32(clamp(nearest, 0.0, WHOLE)), known);
}

// One of the counts that store a number. `Part::of` in src/model/expr/call.rs is the twin.
fn part_of(part: u32, a: Real) -> u32 {
    let exponent = max((bitcast<i32>(abs(a.value)) >> 23u) - 127, -90);
    let high = abs(a.value) * bitcast<f32>((150 - min(exponent, 90)) << 23u);
    let parts = vec3(u32(min(high, WHOLE)), 0u, u32(2 * (exponent + 90)) + u32(a.value < 0.0));
    return select(parts[part], NONE, rate_of(op_abs(a)) < 0.0 || exponent > 90);
}

// A line that fails stays the next one, for the host to find.
fn execute_op() {
    fuel -= 4;
    let op = rows[job.bytecode_at + 2u * line];
    let operand = rows[job.bytecode_at + 2u * line + 1u];
    var value = operand.z;
    set_clock();
    if operand.x < DRAW {
        value = count_of(bytecode_formula(operand));
    } else if HAS_AMOUNTS && operand.x == DRAW {
        value = amount_at(operand.y, operand.z);
    } else if HAS_PARTS && operand.x == PART {
        value = part_of(operand.y, argument_formula(rows[operand.z]));
    } else if operand.y != NONE {
        value += count_in(operand.y);
    }
    let jumps = op.x == NONE;
    if value > select(op.y, 1u, jumps) || (!jumps && assignments == job.most_assignments) {
        run_status = FAILED;
    } else if jumps {
        line = select(line + 1u, op.y, value == 0u);
    } else {
        let change = value - count_in(op.x);
        state[group_at(CHANNELS + op.x)].x = value;
        for (var at = op.z; at < op.w; at++) {
            fuel--;
            let total = count_in(words[at]) + change;
            state[group_at(CHANNELS + words[at])].x = total;
            run_status = select(run_status, FAILED, total > MAX_COUNT);
        }
        assignments++;
        line += u32(run_status == RUNNING);
    }
}
