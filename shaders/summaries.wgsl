// Evaluates observables in each run, and reduces them to exact sums and to histograms.
// src/engine/gpu/summaries lays out the buffers.
//
// A cell here is one observable at one sample time, in the runs of one parameter set.

struct Group {
    // Tells this submission's results from stale ones.
    serial: u32,
    // For `loops_are_cut`.
    two: u32,
    cells: u32,
    // Of each cell, and those of them that one invocation takes.
    runs: u32,
    chunk: u32,
    // From a run's samples to those of the next.
    stride: u32,
    // Where the hash tables start in `totals`.
    tables_at: u32,
}

struct Cell {
    // The sample row of its first run.
    row: u32,
    first_step: u32,
    end_step: u32,
    has_sums: u32,
    // How many trailing bits of a value its bin ignores.
    shift: u32,
}

@group(0) @binding(0) var<uniform> group: Group;
@group(0) @binding(1) var<storage, read> cells: array<Cell>;
// Postfix code: an operation, a word for it, and a number.
@group(0) @binding(2) var<storage, read> steps: array<vec4<u32>>;
// By run, then cell.
@group(0) @binding(4) var<storage, read_write> values: array<Double>;
@group(0) @binding(5) var<storage, read_write> samples: array<u32>;
// Each with its least value, its number of values and its cell.
@group(0) @binding(6) var<storage, read_write> bins: array<vec4<u32>>;
// The length of `bins`, each cell's totals, then each cell's hash table.
@group(0) @binding(7) var<storage, read_write> totals: array<atomic<u32>>;

// The operations. Those from ADD on take two operands.
const NUMBER = 0u;
const COUNT = 1u;
const LOOKUP = 2u;
const SELECT = 3u;
const NEG = 4u;
const NOT = 5u;
const ABS = 6u;
const SQRT = 7u;
const FLOOR = 8u;
const CEIL = 9u;
const ADD = 10u;
const SUB = 11u;
const MUL = 12u;
const DIV = 13u;
const MOD = 14u;
const REM = 15u;
const POW = 16u;
const MIN = 17u;
const MAX = 18u;
const LESS = 19u;
const LESS_OR_EQUAL = 20u;
const EQUAL = 21u;
const NOT_EQUAL = 22u;
const AND = 23u;
const OR = 24u;

const MOST_OPERANDS = 16u;
// A value that is summed is 0, or within 2^±128.
const SUMMED_EXPONENT = 128;
// The words of the positive values' sum and of the negative ones'. The squares have the rest.
const SUM_WORDS = 11u;
const ALL_SUM_WORDS = 42u;
// A cell's totals: the runs that have a value, those that are in a bin, the bins, and the sums.
const EVALUATED = 0u;
const BINNED = 1u;
const DISTINCT = 2u;
const SUMS = 3u;
const MOST_BINS = 4096u;
// A place of a hash table has the run with the bin's least value, plus 1, and the number of values.
const PLACES = 8192u;

var<private> operands: array<Double, MOST_OPERANDS>;
var<private> own_sums: array<u32, ALL_SUM_WORDS>;

fn total_at(cell: u32, part: u32) -> u32 {
    return 1u + cell * (SUMS + ALL_SUM_WORDS) + part;
}

fn place_at(cell: u32, place: u32) -> u32 {
    return group.tables_at + 2u * (cell * PLACES + place);
}

// The runs of an invocation. Neighbours have different cells, so they seldom add to the same word.
fn runs_of(index: u32) -> vec2<u32> {
    let first = min(index / group.cells * group.chunk, group.runs);
    return vec2(first, min(first + group.chunk, group.runs));
}

fn truth(holds: bool) -> Double {
    return select(ZERO, ONE, holds);
}

// Drivers inline every call, so operations that need the same long one share it.
fn apply(op: u32, a: Double, b: Double) -> Double {
    var value = a;
    if (op >= DIV) & (op <= REM) {
        value = select(over(a, b), ZERO, (op == DIV) & is_zero(a) & is_zero(b));
    }
    var has_unknown = is_unknown(a) | is_unknown(b) | is_unknown(value);
    let is_remainder = (op == MOD) | (op == REM);
    if is_remainder | (op == FLOOR) | (op == CEIL) {
        value = snapped_to_whole(value, (op != REM) & ((value.y >= SIGN) != (op == CEIL)));
    }
    if is_remainder | (op == MUL) {
        value = times(value, b);
        has_unknown |= is_unknown(value);
    }
    let compares = (op >= LESS) & (op <= NOT_EQUAL);
    if is_remainder | compares | (op == ADD) | (op == SUB) {
        value = difference(a, select(select(b, negated(b), op == ADD), value, is_remainder));
        has_unknown |= is_unknown(value);
    }
    switch op {
        case NEG: { value = negated(a); }
        case NOT: { value = truth(is_zero(a)); }
        case ABS: { value = unsigned_of(a); }
        case SQRT: { value = square_root(a); }
        case POW: { value = power(a, b); }
        case MIN, MAX: { value = select(b, a, is_less(a, b) == (op == MIN)); }
        case LESS: { value = truth(is_less(a, b) & !is_zero(value)); }
        case LESS_OR_EQUAL: { value = truth(is_less(a, b) | is_zero(value)); }
        case EQUAL, NOT_EQUAL: { value = truth(is_zero(value) == (op == EQUAL)); }
        case AND, OR: {
            let is_decided = !is_unknown(a) & (is_zero(a) == (op == AND));
            has_unknown &= !is_decided;
            value = truth(!is_zero(select(b, a, is_decided)));
        }
        default: {}
    }
    return select(value, UNKNOWN, has_unknown);
}

fn value_in(cell: Cell, row: u32) -> Double {
    // The top of the stack is kept apart, so that a short formula hardly touches memory.
    var top = ZERO;
    var depth = 0u;
    for (var at = cell.first_step; at < cell.end_step; at++) {
        let step = steps[at];
        if step.x <= COUNT {
            operands[depth] = top;
            depth++;
            top = select(step.zw, double_of(samples[row + step.y]), step.x == COUNT);
        } else if step.x == LOOKUP {
            // The index is a count, and the levels are steps of their own.
            let index = wide_right(digits_of(top), u32(52 - max(binary_exponent(top), 0))).x;
            top = steps[step.y + min(index, step.z - 1u)].zw;
        } else if step.x == SELECT {
            depth -= 2u;
            let test = operands[depth];
            top = select(select(operands[depth + 1u], top, is_zero(test)), UNKNOWN, is_unknown(test));
        } else {
            depth -= u32(step.x >= ADD);
            top = apply(step.x, select(top, operands[min(depth, MOST_OPERANDS - 1u)], step.x >= ADD), top);
        }
    }
    return top;
}

// Adds `digits` times 2^place to the number whose lowest word is `first`.
fn add_digits(first: u32, place: u32, digits: vec4<u32>) {
    let by = place & 31u;
    var rest = digits;
    var carried = 0u;
    for (var at = first + place / 32u; any(rest != vec4(0u)) | (carried != 0u); at++) {
        let shifted = wide_left(vec2(rest.x, 0u), by);
        let sum = wide_add(wide_add(shifted, vec2(carried, 0u)), vec2(own_sums[at], 0u));
        own_sums[at] = sum.x;
        carried = sum.y;
        rest = vec4(rest.yzw, 0u);
    }
}

@compute @workgroup_size(WORKGROUP)
fn evaluate(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) workgroups: vec3<u32>) {
    let index = thread_index(id, workgroups);
    let own = index % group.cells;
    let cell = cells[own];
    let runs = runs_of(index);
    var known = 0u;
    for (var run = runs.x; run < runs.y; run++) {
        let value = value_in(cell, cell.row + run * group.stride);
        values[run * group.cells + own] = value;
        let fits = abs(binary_exponent(value)) < SUMMED_EXPONENT;
        known += u32(fits | is_zero(value));
        if fits & (cell.has_sums != 0u) {
            let place = u32(binary_exponent(value) + SUMMED_EXPONENT);
            add_digits(select(0u, SUM_WORDS, value.y >= SIGN), place, vec4(digits_of(value), 0u, 0u));
            add_digits(2u * SUM_WORDS, 2u * place, wide_product(digits_of(value), digits_of(value)));
        }
    }
    var carried = 0u;
    for (var at = 0u; at < ALL_SUM_WORDS * cell.has_sums; at++) {
        let word = own_sums[at] + carried;
        carried = u32(word < carried);
        if word != 0u {
            carried = u32(atomicAdd(&totals[total_at(own, SUMS + at)], word) > ~word);
        }
    }
    if !loops_are_cut(group.two) {
        atomicAdd(&totals[total_at(own, EVALUATED)], known);
    }
}

// Open addressing with linear probing. It gives up once a cell has too many bins.
fn put_in_bin(cell: u32, run: u32, shift: u32) {
    let value = values[run * group.cells + cell];
    let key = wide_right(value, shift);
    var place = ((key.x ^ (key.y * 0x85ebca6bu)) * 0x9e3779b9u) / (0x80000000u / (PLACES / 2u));
    var is_placed = false;
    while !is_placed & (atomicLoad(&totals[total_at(cell, DISTINCT)]) <= MOST_BINS) {
        let at = place_at(cell, place);
        let holder = atomicLoad(&totals[at]);
        let least = values[(max(holder, 1u) - 1u) * group.cells + cell];
        if (holder != 0u) & any(wide_right(least, shift) != key) {
            place = (place + 1u) % PLACES;
        } else if (holder != 0u) & !is_less(value, least) {
            is_placed = true;
        } else {
            is_placed = atomicCompareExchangeWeak(&totals[at], holder, run + 1u).exchanged;
            if is_placed & (holder == 0u) {
                atomicAdd(&totals[total_at(cell, DISTINCT)], 1u);
            }
        }
    }
    atomicAdd(&totals[place_at(cell, place) + 1u], u32(is_placed));
}

@compute @workgroup_size(WORKGROUP)
fn count(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) workgroups: vec3<u32>) {
    let index = thread_index(id, workgroups);
    let own = index % group.cells;
    let runs = runs_of(index);
    for (var run = runs.x; run < runs.y; run++) {
        put_in_bin(own, run, cells[own].shift);
    }
    if !loops_are_cut(group.two) {
        atomicAdd(&totals[total_at(own, BINNED)], runs.y - runs.x);
    }
}

// Lists the bins of all cells, each of which has at most MOST_BINS.
@compute @workgroup_size(WORKGROUP)
fn list(@builtin(global_invocation_id) id: vec3<u32>, @builtin(num_workgroups) workgroups: vec3<u32>) {
    let index = thread_index(id, workgroups);
    let cell = index / PLACES;
    if cell >= group.cells {
        return;
    }
    let at = place_at(cell, index % PLACES);
    let holder = atomicLoad(&totals[at]);
    if holder != 0u {
        let least = values[(holder - 1u) * group.cells + cell];
        bins[atomicAdd(&totals[0], 1u)] = vec4(least, atomicLoad(&totals[at + 1u]), cell);
    }
}
