// Draws of random amounts and of delays. src/engine/random/variates.rs is the twin.

// The laws, in the order of src/model/variate.rs.
const POISSON = 0u;
const BINOMIAL = 1u;
const GEOMETRIC = 2u;
const NEGATIVE_BINOMIAL = 3u;
const CONSTANT = 4u;
const GAMMA = 5u;
const LOGNORMAL = 6u;
const WEIBULL = 7u;

// A Poisson count of this mean is sure to overflow.
const MOST_AMOUNT = 2.2e9;

fn logarithm(x: f32) -> f32 {
    return log_with(max(x, TINY), x - 1.0);
}

// Box and Muller (1958).
fn standard_normal() -> f32 {
    let radius = sqrt(2.0 * exponential(next_word()));
    return radius * sine_of_turns(f32(bitcast<i32>(next_word())) * 0x1p-32f);
}

// Marsaglia and Tsang (2000), at rate 1.
fn standard_gamma(shape: f32) -> f32 {
    let d = shape + select(-1.0 / 3.0, 2.0 / 3.0, shape < 1.0);
    var t = 0.0;
    for (var tries = 0u; tries < MOST_TRIES; tries++) {
        fuel -= 4;
        t = standard_normal() / sqrt(9.0 * d);
        // log(1 + t) less its first three terms, which would cancel for a large shape.
        let series = -t * t * t * t * (0.25 - t * (0.2 - t * (1.0 / 6.0 - t * (1.0 / 7.0 - t / 8.0))));
        let rest = select(logarithm(1.0 + t) - t * (1.0 - t * (0.5 - t / 3.0)), series, abs(t) < 0.1);
        if (t > -1.0) & (exponential(next_word()) > -3.0 * d * rest) {
            break;
        }
    }
    var value = d * max(1.0 + t, 0.0) * (1.0 + t) * (1.0 + t);
    if shape < 1.0 {
        value *= exp(-min(exponential(next_word()), 100.0 * shape) / shape);
    }
    return value;
}

// Whether the law takes these arguments, and 32 bits have settled them.
fn arguments_fit(law: u32, a: Real, b: Real) -> bool {
    let sizes = vec2(rate_of(op_abs(a)), rate_of(op_abs(b)));
    let is_known = ((sizes.x >= 0.0) | ((law == LOGNORMAL) & (a.error < 1e-5))) & (sizes.y >= 0.0);
    let is_scaled = (law == GAMMA) | (law == WEIBULL);
    let first = select((a.value >= 0.0) | (law == LOGNORMAL), a.value > 0.0, is_scaled | (law == GEOMETRIC));
    let second = select(b.value >= select(0.0, a.value, law > WEIBULL), b.value > 0.0, is_scaled | (law == NEGATIVE_BINOMIAL));
    let chance = select(select(0.0, b.value, law == BINOMIAL), a.value, law == GEOMETRIC);
    return is_known & first & second & (chance <= 1.0);
}

// NONE if the arguments do not fit. An amount that is too large is the least count that overflows.
// `trials` is the first argument as a whole number, or NONE.
fn draw_amount(law: u32, a: Real, b: Real, trials: u32) -> u32 {
    dither = dither_of(next_word());
    var amount = NONE;
    if !arguments_fit(law, a, b) | ((law == BINOMIAL) & (trials > MAX_COUNT)) {
        return NONE;
    } else if HAS_BINOMIAL_AMOUNTS && law == BINOMIAL {
        amount = binomial(trials, b.value, 1.0 - b.value);
    } else if law == GEOMETRIC {
        let hazard = max(-log_with(max(1.0 - a.value, TINY), -a.value), 1e-20);
        amount = u32(min(exponential(next_word()) / hazard, MOST_AMOUNT));
    } else if HAS_POISSON_AMOUNTS {
        var mean = min(a.value, 1e18);
        if HAS_NEGATIVE_BINOMIAL_AMOUNTS && law == NEGATIVE_BINOMIAL {
            mean *= min(standard_gamma(b.value) / b.value, 1e18);
        }
        amount = poisson(min(mean, MOST_AMOUNT));
    }
    return min(amount, MAX_COUNT + 1u);
}

// The first row of two has the first argument. A count is read as it is, since a float may not hold it.
fn amount_at(law: u32, at: u32) -> u32 {
    let row = rows[at];
    let first = argument_formula(row);
    var trials = count_of(first);
    if HAS_BINOMIAL_AMOUNTS && row.x == 1u && bitcast<f32>(row.y) == 1.0 {
        trials = count_in(row.z);
    }
    return draw_amount(law, first, argument_formula(rows[at + 1u]), trials);
}

// Negative if the arguments do not fit.
fn draw_delay(law: u32, a: Real, b: Real) -> f32 {
    var length = a.value;
    if !arguments_fit(law, a, b) {
        length = -1.0;
    } else if law == GAMMA {
        length = min(standard_gamma(a.value), HUGE * min(b.value, 1.0)) / b.value;
    } else if law == LOGNORMAL {
        length = exp(clamp(a.value + b.value * standard_normal(), -85.0, 85.0));
    } else if law == WEIBULL {
        let power = clamp(logarithm(exponential(next_word())), -200.0 * a.value, 200.0 * a.value) / a.value;
        length = exp(clamp(logarithm(b.value) + power, -85.0, 85.0));
    } else if law != CONSTANT {
        length += (b.value - a.value) * f32(next_word()) * 0x1p-32f;
    }
    return length;
}
