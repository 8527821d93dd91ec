// Arithmetic in single precision.

alias Real = f32;

const EPSILON = 0x1p-23;

// Terms of the series in `wide_ln` that reach this precision.
const LN_TERMS = 5;

// e^x for |x| up to about 1.
fn exp_near_zero(x: Real) -> Real {
    return exp(x);
}
