// What the reductions of stored entries share: the bindings, and a term.

@group(0) @binding(1) var<storage, read> control: Control;
@group(0) @binding(2) var<storage, read> entries: array<u32>;
@group(0) @binding(3) var<storage, read> source: array<Wide>;
@group(0) @binding(4) var<storage, read_write> sums: array<Wide>;

// a^temper. The exponent is cut in two, so that each part is exact in f32.
fn tempered(a: Wide) -> Wide {
    if a.mantissa == 0.0 {
        return ZERO;
    }
    let low = a.exponent & 4095;
    let parts = control.temper * vec3(f32(a.exponent - low), f32(low), log2(f32(a.mantissa)));
    let whole = round(parts);
    let fraction = parts - whole;
    let exponent = i32(whole.x) + i32(whole.y) + i32(whole.z);
    return Wide(Real(exp2(fraction.x + fraction.y + fraction.z)), exponent);
}

// The entry at `position` times the factor at `index`; or, in a fold, a partial sum.
fn term(position: u32, index: u32) -> Wide {
    if FORMAT == PARTIAL_SUMS {
        return source[position];
    }
    var value = entry(position);
    if control.temper < 1.0 {
        value = tempered(value);
    }
    if control.task == HESSIAN_DIAGONAL {
        value = times(value, value);
    }
    return times(value, source[index]);
}

// Whether this sweep can take `plain_term` for `term`.
fn is_plain() -> bool {
    return FORMAT == SINGLE
        && (control.wide_entries | control.wide_factors) == 0u
        && control.temper == 1.0
        && control.task != HESSIAN_DIAGONAL;
}

fn plain_term(position: u32, index: u32) -> Real {
    return Real(bitcast<f32>(entries[position])) * source[index].mantissa;
}
