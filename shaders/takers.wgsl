// Who would take a step's message, on average. src/engine/cpu/takers.rs is the twin.

struct Message {
    links: vec2<u32>,
    leaver: u32,
    broadcasts: bool,
    // In a choice, the sum of the weights.
    pull: f32,
    blocked: bool,
}

// Each message reaches each of `listeners` with this chance. In a choice, there is one listener.
struct Taker {
    changes: vec2<u32>,
    slot: u32,
    listeners: u32,
    chance: f32,
    // 1 - chance in a broadcast. In a choice, the chance of being chosen and declining.
    rest: f32,
}

const HAS_MESSAGES = HAS_BROADCASTS || HAS_CHOICES;

// A state that is only pointed to may have invalid formulas, which count as 0.
fn usable(value: f32) -> f32 {
    let valid = value >= 0.0 && value < MOST_RATE;
    verdict = select(INVALID, verdict, valid || stage != CLASSIFYING);
    return select(0.0, value, valid);
}

fn pull_of(at: u32, leaver: u32) -> f32 {
    let listeners = listeners_of(rows[at], leaver);
    return usable(select(0.0, f32(listeners) * weight_formula(rows[at + 1u]), listeners > 0u));
}

fn message_of(step: u32) -> Message {
    let details = rows[step + 1u];
    var message = Message(rows[step].zw, details.y, details.x != 0u, 0.0, false);
    if HAS_CHOICES && !message.broadcasts {
        for (var at = message.links.x; at < message.links.y; at += 3u) {
            fuel--;
            message.pull += pull_of(at, message.leaver);
        }
        message.blocked = message.links.x < message.links.y && message.pull == 0.0;
    }
    return message;
}

fn taker_at(at: u32, message: Message) -> Taker {
    fuel -= 3;
    let link = rows[at];
    var taker = Taker(link.yz, link.x, listeners_of(link, message.leaver), 0.0, 0.0);
    if HAS_BROADCASTS && message.broadcasts {
        taker.chance = usable(select(0.0, chance_formula(rows[at + 1u]), taker.listeners > 0u));
        taker.rest = rest_of(link, taker.chance);
    } else if HAS_CHOICES {
        let share = pull_of(at, message.leaver) / message.pull;
        let accept = usable(select(0.0, accept_formula(rows[at + 2u]), share > 0.0));
        taker = Taker(link.yz, link.x, 1u, share * accept, share * rest_of(link, accept));
    }
    return taker;
}
