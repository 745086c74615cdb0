// Exact Poisson draws. src/engine/random/poisson.rs is the twin, and cites the method.

// For a mean up to 2.2e9.
fn poisson(mean: f32) -> u32 {
    if mean >= SMALL_MEAN {
        return poisson_by_rejection(mean);
    }
    return by_inversion(-mean, vec3(mean, 1.0, 0.0));
}

// Works with the offset from the mean's whole part, because a float cannot hold a large count.
fn poisson_by_rejection(mean: f32) -> u32 {
    let whole = u32(mean);
    let part = mean - floor(mean);
    let sd = sqrt(mean);
    let b = 0.931 + 2.53 * sd;
    let a = -0.059 + 0.02483 * b;
    var count = whole;
    for (var tries = 0u; tries < MOST_TRIES; tries++) {
        fuel--;
        let u = (f32(bitcast<i32>(next_word())) + 0.5) * 0x1p-32f;
        let v = uniform_of(next_word());
        let edge = max(0.5 - abs(u), 1e-9);
        let offset = i32(clamp(floor((2.0 * a / edge + b) * u + part + 0.43), -2e9, 2e9));
        let drawn = whole + bitcast<u32>(offset);
        let height = v * (1.1239 + 1.1328 / (b - 3.4)) * 2.5066283 * sd / (a / (edge * edge) + b);
        let squeezed = edge >= 0.07 && (0.9277 - v) * (b - 2.0) >= 3.6224;
        if squeezed || (offset >= -i32(min(whole, 0x7fffffffu)) && log(height) <= log_poisson(drawn, mean, f32(offset) + 1.0 - part)) {
            count = drawn;
            break;
        }
    }
    return count;
}
