// What all kernels use, whatever their bindings.

const WORKGROUP = 64u;
const NONE = 0xffffffffu;

// Dispatches are two-dimensional, since one dimension holds only 65,535 workgroups.
fn thread_index(id: vec3<u32>, workgroups: vec3<u32>) -> u32 {
    return id.y * workgroups.x * WORKGROUP + id.x;
}

// The high word of a product.
fn multiply_high(a: u32, b: u32) -> u32 {
    let middle = (a >> 16u) * (b & 0xffffu) + (((a & 0xffffu) * (b & 0xffffu)) >> 16u);
    let other = (a & 0xffffu) * (b >> 16u) + (middle & 0xffffu);
    return (a >> 16u) * (b >> 16u) + (middle >> 16u) + (other >> 16u);
}

// Some drivers end every loop once an invocation has used a budget of iterations. This one then runs
// once. `two` has to be unknown to the compiler, so that it cannot unroll the loop.
fn loops_are_cut(two: u32) -> bool {
    var turns = 0u;
    for (var i = 1u; i <= two; i *= 2u) {
        turns += i;
    }
    return turns != 3u;
}
