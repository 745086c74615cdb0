// Who would receive a reaction's message, on average. src/engine/cpu/tau_leaping/receptions.rs is the
// twin.

struct Message {
    links: vec2<u32>,
    sender_population: u32,
    broadcasts: bool,
    // In a unicast, the sum of the weights.
    weight: f32,
    blocked: bool,
}

// Each message reaches each of `listeners` with this chance. In a unicast, there is one listener.
struct ExpectedReception {
    stoichiometry: vec2<u32>,
    slot: u32,
    listeners: u32,
    chance: f32,
    // 1 - chance in a broadcast. In a unicast, the chance of being chosen and declining.
    rest: f32,
}

// The state within a leap may have invalid formulas, which count as 0.
fn usable(value: f32) -> f32 {
    let valid = value >= 0.0 && value < MOST_RATE;
    run_status = select(INVALID, run_status, valid || (stage != CLASSIFYING && stage != FIRING));
    return select(0.0, value, valid);
}

fn weight_of(at: u32, sender_population: u32) -> f32 {
    let listeners = listeners_of(rows[at], sender_population);
    return usable(select(0.0, f32(listeners) * weight_formula(rows[at + 1u]), listeners > 0u));
}

fn message_of(reaction: u32) -> Message {
    let details = rows[reaction + 1u];
    var message = Message(rows[reaction].zw, details.y, details.x != 0u, 0.0, false);
    if HAS_UNICASTS && !message.broadcasts {
        for (var at = message.links.x; at < message.links.y; at += 3u) {
            fuel--;
            message.weight += weight_of(at, message.sender_population);
        }
        message.blocked = message.links.x < message.links.y && message.weight == 0.0;
    }
    return message;
}

fn reception_at(at: u32, message: Message) -> ExpectedReception {
    fuel -= 3;
    let link = rows[at];
    var reception = ExpectedReception(link.yz, link.x, listeners_of(link, message.sender_population), 0.0, 0.0);
    if HAS_BROADCASTS && message.broadcasts {
        reception.chance = usable(select(0.0, chance_formula(rows[at + 1u]), reception.listeners > 0u));
        reception.rest = rest_of(link, reception.chance);
    } else if HAS_UNICASTS {
        let share = weight_of(at, message.sender_population) / message.weight;
        let accept = usable(select(0.0, accept_formula(rows[at + 2u]), share > 0.0));
        reception = ExpectedReception(link.yz, link.x, 1u, share * accept, share * rest_of(link, accept));
    }
    return reception;
}
