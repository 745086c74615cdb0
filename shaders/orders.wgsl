// Runs the script of schedules and events. src/compile/orders.rs is the twin, and
// src/engine/gpu/orders.rs lays out the rows.

// Why a routine runs: for an alarm that another follows at once, for the last alarm of an instant,
// or because a rate was invalid.
const MORE_ALARMS = 0u;
const LAST_ALARM = 1u;
const SUSPICION = 2u;

// The line to carry out next, or NONE.
var<private> line: u32;
var<private> occasion: u32;
var<private> assignments: u32;
// The number of the next alarm.
var<private> alarm: u32;

fn load_orders() {
    if HAS_ORDERS {
        let saved = state[group_at(ORDERS)];
        line = saved.x;
        occasion = saved.y;
        assignments = saved.z;
        alarm = saved.w;
    }
}

fn store_orders() {
    if HAS_ORDERS {
        state[group_at(ORDERS)] = vec4(line, occasion, assignments, alarm);
    }
}

fn ring() {
    let row = rows[job.alarms_at + alarm];
    if HAS_INCOME {
        earn(time_to(bitcast<vec2<i32>>(row.xy)));
    }
    clock = bitcast<vec2<i32>>(row.xy);
    line = row.z;
    occasion = row.w;
    assignments = 0u;
    alarm++;
}

fn suspect_trigger() {
    verdict = RUNNING;
    line = job.settle;
    occasion = SUSPICION;
    assignments = 0u;
}

fn has_orders() -> bool {
    return HAS_ORDERS && line != NONE;
}

// Works on the counts in memory. True once the routine has ended.
fn obey() -> bool {
    while HAS_ORDERS && line != NONE && fuel > 0 && verdict == RUNNING {
        carry_out();
        if line == NONE && occasion == MORE_ALARMS {
            ring();
        }
    }
    return line == NONE;
}

// Takes up events again after a routine.
fn resume() {
    verdict = select(verdict, FAILED, occasion == SUSPICION && assignments == 0u);
    // The old wait is known to have been long.
    wait = exponential(next_word());
    set_horizon();
    unsettle();
    alerted = true;
}

// The whole number that a value stands for, or NONE.
fn count_of(a: Real) -> u32 {
    let nearest = round(a.value);
    let known = a.error < 0.25 && abs(a.value - nearest) <= a.error && nearest >= 0.0 && nearest < WHOLE;
    return select(NONE, u32(clamp(nearest, 0.0, WHOLE)), known);
}

// A line that fails stays the next one, for the host to find.
fn carry_out() {
    fuel -= 4;
    let order = rows[job.orders_at + 2u * line];
    let operand = rows[job.orders_at + 2u * line + 1u];
    var value = operand.z;
    if operand.x != NONE {
        value = count_of(order_formula(operand));
    } else if operand.y != NONE {
        value += count_in(operand.y);
    }
    let jumps = order.x == NONE;
    if value > select(order.y, 1u, jumps) || (!jumps && assignments == job.most_assignments) {
        verdict = FAILED;
    } else if jumps {
        line = select(line + 1u, order.y, value == 0u);
    } else {
        let change = value - count_in(order.x);
        state[group_at(CHANNELS + order.x)].x = value;
        for (var at = order.z; at < order.w; at++) {
            fuel--;
            let total = count_in(words[at]) + change;
            state[group_at(CHANNELS + words[at])].x = total;
            verdict = select(verdict, FAILED, total > MAX_COUNT);
        }
        assignments++;
        line += u32(verdict == RUNNING);
    }
}
