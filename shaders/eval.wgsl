// The leaves of a formula in the tables. Each takes a place in `words`.

fn count_operand(at: u32) -> Real {
    return real(f32(count_in(words[at])));
}

fn coefficient_operand(at: u32) -> Real {
    return real(bitcast<f32>(words[at]));
}

// A weighted sum, and the number of its terms.
fn sum_at(at: u32) -> vec2<f32> {
    var sum = 0.0;
    var term = words[at];
    // Not a `let`: naga's HLSL mistranslates one that is read in `continuing`.
    var last: bool;
    loop {
        fuel--;
        let row = rows[term];
        sum = min(sum + bitcast<f32>(row.y) * f32(count_in(row.x)), HUGE);
        term++;
        last = row.z != 0u;
        continuing {
            break if last;
        }
    }
    return vec2(sum, f32(term - words[at]));
}

fn sum_operand(at: u32) -> Real {
    let sum = sum_at(at);
    // Rounding errors of a long sum mostly cancel.
    return weighted(sum.x, sqrt(sum.y));
}

// The levels of all schedules come first in `words`.
fn level_at(at: u32) -> f32 {
    return bitcast<f32>(words[words[at + 1u] + count_in(words[at])]);
}

fn level_operand(at: u32) -> Real {
    return real(level_at(at));
}
