// Arithmetic in double precision. SPIR-V defines `exp` and `log` only up to 32 bits.

enable wgpu_f64;

alias Real = f64;

const EPSILON = 0x1p-52;

// Terms of the series in `wide_ln` that reach this precision.
const LN_TERMS = 11;
// Terms of Taylor's series that reach it for |x| up to 1/2.
const EXP_TERMS = 15;

// e^x for |x| up to about 1/2.
fn exp_near_zero(x: Real) -> Real {
    var sum = Real(1.0);
    for (var n = EXP_TERMS; n > 0; n--) {
        sum = 1.0 + sum * x / Real(n);
    }
    return sum;
}
