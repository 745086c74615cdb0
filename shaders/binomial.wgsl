// Exact binomial draws: by inversion for a small mean, and otherwise by transformed rejection
// (Hörmann 1993). src/engine/random/binomial.rs is the twin.

const SMALL_MEAN = 10.0;
// Up to this far from the mode, a product of ratios is the cheaper way to a mass.
const NEAR_MODE = 24.0;
const MOST_TRIES = 128u;
// A mass below this share of a tail's is lost in the rounding of the masses before it.
const FAR_TAIL = 0x1p-12f;

// `rest` is 1 - chance, given apart because it may be known more precisely.
fn binomial(trials: u32, chance: f32, rest: f32) -> u32 {
    let rarer = min(chance, rest);
    let law = vec3(rarer / (1.0 - rarer), f32(trials), 1.0);
    var count = 0u;
    if f32(trials) * rarer >= SMALL_MEAN {
        count = by_rejection(trials, rarer, law);
    } else if rarer >= LEAST_RATE {
        count = by_inversion(f32(trials) * log_with(1.0 - rarer, -rarer), law);
    }
    return select(count, trials - count, chance > rest);
}

// The mass of `count + 1` over that of `count`. This form fits the binomial and Poisson laws.
fn mass_ratio(law: vec3<f32>, count: u32) -> f32 {
    return law.x * (law.y - law.z * f32(count)) / f32(count + 1u);
}

// `log_none` is the log of the mass of 0. That comes last, so that a rare 1 is resolved as finely as
// `uniform_of` allows. A draw that reaches the far tail is made again within it.
fn by_inversion(log_none: f32, law: vec3<f32>) -> u32 {
    var tail = -exp_m1(log_none);
    var rest = uniform_of(next_word());
    var count = u32(rest < tail);
    var mass = exp(log_none) * law.x * law.y;
    while (count - 1u < MOST_TRIES) & (rest >= mass) {
        fuel--;
        rest -= mass;
        let ratio = mass_ratio(law, count);
        mass *= ratio;
        count++;
        if (ratio < 1.0) & (mass <= FAR_TAIL * tail) {
            if mass <= 0.0 {
                return count - 1u;
            }
            tail = 0.0;
            var term = mass;
            for (var later = count; term > 0x1p-24f * tail; later++) {
                fuel--;
                tail += term;
                term *= mass_ratio(law, later);
            }
            rest = uniform_of(next_word()) * tail;
        }
    }
    return count;
}

// Works with the offset from the mean's whole part, because a float cannot hold a large count.
fn by_rejection(trials: u32, chance: f32, law: vec3<f32>) -> u32 {
    let mean = f32(trials) * chance;
    let base = u32(mean);
    let part = mean - floor(mean);
    let variance = mean * (1.0 - chance);
    let sd = sqrt(variance);
    let b = 1.15 + 2.53 * sd;
    let a = -0.0873 + 0.0248 * b + 0.01 * chance;
    let mode = i32(part + chance);
    for (var tries = 0u; tries < MOST_TRIES; tries++) {
        fuel--;
        let u = (f32(bitcast<i32>(next_word())) + 0.5) * 0x1p-32f;
        let v = uniform_of(next_word());
        let edge = max(0.5 - abs(u), 1e-9);
        let offset = i32(clamp(floor((2.0 * a / edge + b) * u + part + 0.5), -2e9, 2e9));
        let count = base + bitcast<u32>(offset);
        if count > trials {
            continue;
        }
        if edge >= 0.07 && v <= 0.92 - 4.2 / b {
            return count;
        }
        let height = log(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b));
        // Some lane of a warp nearly always gets here, so the normal law and the bound on its error
        // (Kachitvichyanukul and Schmeiser 1988) decide what they can.
        let gap = abs(f32(offset - mode));
        let error = gap / variance * (((gap / 3.0 + 0.625) * gap + 1.0 / 6.0) / variance + 0.5);
        var limit = -0.5 * gap * gap / variance;
        if (gap >= 0.5 * variance - 1.0) | (abs(height - limit) < error) {
            if gap > NEAR_MODE {
                limit = log_mass(trials, base, part, offset) - log_mass(trials, base, part, mode);
            } else {
                let first = base + bitcast<u32>(min(offset, mode));
                var ratio = 1.0;
                for (var at = first; at < first + u32(gap); at++) {
                    fuel--;
                    ratio *= mass_ratio(law, at);
                }
                limit = log(max(ratio, 1e-30)) * sign(f32(offset - mode));
            }
        }
        if height <= limit {
            return count;
        }
    }
    return base;
}

// The log of the mass at `base + offset`, but for a constant, where the mean is `base + part`.
fn log_mass(trials: u32, base: u32, part: f32, offset: i32) -> f32 {
    let count = base + bitcast<u32>(offset);
    let above = f32(offset) - part;
    return log_poisson(count, f32(base) + part, 1.0 + above)
        + log_poisson(trials - count, f32(trials - base) - part, 1.0 - above);
}

// The log of a Poisson mass times sqrt(2 pi mean).
// `gap` is count + 1 - mean. The series avoids subtracting large terms (Loader 2000).
fn log_poisson(count: u32, mean: f32, gap: f32) -> f32 {
    let x = f32(count) + 1.0;
    let ratio = log_with(x / mean, gap / mean);
    let v = gap / (x + mean);
    let s = v * v;
    let series = gap * v + 2.0 * x * v * s * (1.0 / 3.0 + s * (1.0 / 5.0 + s * (1.0 / 7.0 + s / 9.0)));
    let deviance = select(x * ratio - gap, series, s < 0.04);
    let t = 1.0 / (x * x);
    let stirling = (1.0 / 12.0 - t * (1.0 / 360.0 - t * (1.0 / 1260.0 - t / 1680.0))) / x;
    return 0.5 * ratio - deviance - select(stirling, 0.0810614668, count == 0u);
}
