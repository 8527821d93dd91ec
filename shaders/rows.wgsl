// The step between the row and the column reduction: turns each row's sum into its weight in the
// columns, and clears the sum for the next pass.
//
// With row factors u, column factors v and row targets r, the scaled matrix is P = u A v, and
// Pᵀ diag(1/r) P d = v Aᵀ (u²/r) A (v d).

@group(0) @binding(0) var<storage, read> control: Control;
@group(0) @binding(1) var<storage, read> targets: array<Wide>;
@group(0) @binding(2) var<storage, read_write> sums: array<Wide>;
// What the column reduction multiplies by. After a fit, the row factors.
@group(0) @binding(3) var<storage, read_write> factors: array<Wide>;
// u²/r at the latest fit.
@group(0) @binding(4) var<storage, read_write> curvatures: array<Wide>;

@compute @workgroup_size(WORKGROUP)
fn weigh_rows(
    @builtin(workgroup_id) id: vec3<u32>,
    @builtin(num_workgroups) grid: vec3<u32>,
    @builtin(local_invocation_index) thread: u32,
) {
    let row = group_number(id, grid) * WORKGROUP + thread;
    if row >= arrayLength(&sums) || control.stopped != 0u {
        return;
    }
    let sum = sums[row];
    sums[row] = ZERO;
    if control.task == FIT {
        let factor = over(targets[row], sum);
        factors[row] = factor;
        curvatures[row] = over(factor, sum);
    } else if control.task == HESSIAN_PRODUCT {
        factors[row] = normalised(times(curvatures[row], sum));
    } else {
        factors[row] = curvatures[row];
    }
}
