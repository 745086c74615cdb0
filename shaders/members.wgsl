// Numbers the members of each delayed population from 0, so that one can be cancelled at random in
// constant time. All populations share a hash table with chaining, from a member to its entry.

// Among an entry's details: its member's number, and the next entry of its chain.
const PLACE = 1u;
const CHAIN = 2u;

fn chain_link(stay: u32, place: u32) -> u32 {
    let spot = multiply_high(stay * 0x9e3779b9u, job.queue_length) + place;
    return job.chains_at + select(spot, spot - job.queue_length, spot >= job.queue_length);
}

fn list_member(stay: u32, place: u32, entry: u32) {
    let link = chain_link(stay, place);
    set_word(detail(entry, PLACE), place);
    set_word(detail(entry, CHAIN), word_at(link));
    set_word(link, entry);
}

fn is_member(entry: u32, delays: vec2<u32>, place: u32) -> bool {
    return (word_at(detail(entry, PLACE)) == place) & (word_at(detail(entry, DELAY)) - delays.x < delays.y - delays.x);
}

// Gives its entry.
fn unlist_member(stay: u32, place: u32) -> u32 {
    let delays = rows[job.stays_at + stay].yz;
    var link = chain_link(stay, place);
    var entry = word_at(link);
    while (entry != 0u) & !is_member(entry, delays, place) {
        fuel--;
        link = detail(entry, CHAIN);
        entry = word_at(link);
    }
    set_word(link, word_at(detail(entry, CHAIN)));
    return entry;
}

// The last of so many members takes its number. Gives its entry.
fn remove_member(stay: u32, place: u32, members: u32) -> u32 {
    fuel -= 4;
    let entry = unlist_member(stay, place);
    if place + 1u < members {
        list_member(stay, place, unlist_member(stay, members - 1u));
    }
    return entry;
}
