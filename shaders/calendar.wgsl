// The ends of one run's delays, in a calendar queue (Brown 1988). src/engine/cpu/calendar.rs is the
// counterpart, and src/engine/gpu/pack/delays.rs lays out the state.
//
// Time is divided into buckets, which share the places of a wheel. Each place is a heap-ordered tree, in
// which an entry lies on the path that the bits of its number spell. So it can be found, and a crowded
// bucket costs only the logarithm of its size. An entry is its time and its two children. Entries are
// numbered from 1, and a link is the place of a word that holds such a number or 0.

// No entry lies in an earlier bucket.
var<private> bucket: i32;
// The root at that bucket's place, and its time.
var<private> root: u32;
var<private> root_time: vec2<i32>;
var<private> queued: u32;
// The entries that have ever been used, and the first of those that are free again.
var<private> entries: u32;
var<private> free_entry: u32;

// An entry's other words: its delay, and those that members.wgsl and resumption.wgsl need.
const DELAY = 0u;
const DETAILS = 1u + 2u * u32(HAS_CANCELLATIONS) + 2u * u32(HAS_RESUMED_DELAYS);

fn word_at(link: u32) -> u32 {
    return state[group_at(link / 4u)][link & 3u];
}

fn set_word(link: u32, value: u32) {
    state[group_at(link / 4u)][link & 3u] = value;
}

fn detail(entry: u32, nth: u32) -> u32 {
    return job.details_at + DETAILS * entry + nth;
}

fn entry_group(entry: u32) -> u32 {
    return group_at(job.entries_at + entry);
}

fn child_link(entry: u32, side: u32) -> u32 {
    return 4u * (job.entries_at + entry) + 2u + side;
}

fn bucket_link(number: i32) -> u32 {
    return 4u * job.queue_at + (u32(number) & job.wheel_mask);
}

fn load_root() {
    root = word_at(bucket_link(bucket));
    root_time = bitcast<vec2<i32>>(state[entry_group(root)].xy);
}

// Whether the root is the earliest entry.
fn has_earliest() -> bool {
    return (root != 0u) & ((root_time.y >> job.bucket_shift) == bucket);
}

// Of two entries, each as its time and its number. Ties go by the delays, as on the CPU. No order is
// left open, so that the size of the wheel changes no path.
fn is_before(a: vec3<u32>, b: vec3<u32>) -> bool {
    var keys = select(vec2(a.y, b.y), vec2(a.x, b.x), a.y == b.y);
    if keys.x == keys.y {
        keys = vec2(word_at(detail(a.z, DELAY)), word_at(detail(b.z, DELAY)));
        keys = select(keys, vec2(a.z, b.z), keys.x == keys.y);
    }
    return keys.x < keys.y;
}

// Goes on to the earliest entry, or to the bucket of this time. False if the fuel ran out before.
fn seek(limit: i32) -> bool {
    let last = limit >> job.bucket_shift;
    bucket = select(bucket, max(bucket, last), queued == 0u);
    var has_fuel = true;
    while !has_earliest() & (bucket < last) & has_fuel {
        fuel--;
        bucket++;
        load_root();
        has_fuel = fuel > 0;
    }
    return has_earliest() | (bucket >= last);
}

// Gives the new entry. There has to be room.
fn enqueue(time: vec2<i32>, delay: u32) -> u32 {
    var added = free_entry;
    if added == 0u {
        entries++;
        added = entries;
    } else {
        free_entry = state[entry_group(added)].z;
    }
    queued++;
    set_word(detail(added, DELAY), delay);
    let own = time.y >> job.bucket_shift;
    var carried = vec3(bitcast<vec2<u32>>(time), added);
    var link = bucket_link(own);
    var resident = word_at(link);
    for (var bit = 0u; resident != 0u; bit++) {
        fuel -= 2;
        let entry = state[entry_group(resident)];
        var parent = resident;
        if is_before(carried, vec3(entry.xy, resident)) {
            parent = carried.z;
            state[entry_group(parent)] = vec4(carried.xy, entry.zw);
            set_word(link, parent);
            carried = vec3(entry.xy, resident);
        }
        let side = (carried.z >> bit) & 1u;
        link = child_link(parent, side);
        resident = select(entry.z, entry.w, side == 1u);
    }
    state[entry_group(carried.z)] = vec4(carried.xy, 0u, 0u);
    set_word(link, carried.z);
    bucket = min(bucket, own);
    if bucket_link(own) == bucket_link(bucket) {
        load_root();
    }
    return added;
}

// The earlier of its children takes its place, and so on down.
fn dequeue(removed: u32) {
    let entry = state[entry_group(removed)];
    var link = bucket_link(bitcast<i32>(entry.y) >> job.bucket_shift);
    for (var bit = 0u; HAS_CANCELLATIONS && ((bit < 32u) & (word_at(link) != removed)); bit++) {
        fuel--;
        link = child_link(word_at(link), (removed >> bit) & 1u);
    }
    var children = entry.zw;
    while (children.x | children.y) != 0u {
        fuel -= 2;
        let left = state[entry_group(children.x)];
        let right = state[entry_group(children.y)];
        var is_right = children.x == 0u;
        if (children.x != 0u) & (children.y != 0u) {
            is_right = is_before(vec3(right.xy, children.y), vec3(left.xy, children.x));
        }
        let child = select(children.x, children.y, is_right);
        let own = select(left, right, is_right);
        set_word(link, child);
        state[entry_group(child)] = vec4(own.xy, children);
        link = child_link(child, u32(is_right));
        children = own.zw;
    }
    set_word(link, 0u);
    set_word(child_link(removed, 0u), free_entry);
    if HAS_RESUMED_DELAYS {
        set_word(detail(removed, DELAY), NONE);
    }
    free_entry = removed;
    queued--;
    load_root();
}
