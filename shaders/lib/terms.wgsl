// What the sparse and the dense reduction share: the bindings, a term, and the store.

@group(0) @binding(1) var<storage, read> control: Control;
@group(0) @binding(2) var<storage, read> entries: array<u32>;
@group(0) @binding(3) var<storage, read> source: array<Wide>;
@group(0) @binding(4) var<storage, read_write> sums: array<Wide>;

// a^β. The exponent is cut into pieces of 12 bits, whose products with β's first part are exact.
fn tempered(a: Wide) -> Wide {
    if a.mantissa == 0.0 {
        return ZERO;
    }
    let low = a.exponent % 4096;
    let rest = log2(f32(a.mantissa));
    let parts = vec3(
        control.temper_high * f32(a.exponent - low),
        control.temper_high * f32(low),
        control.temper_high * rest + control.temper_low * (f32(a.exponent) + rest),
    );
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
    if control.temper_high < 1.0 {
        value = tempered(value);
    }
    if control.task == HESSIAN_DIAGONAL {
        value = times(value, value);
    }
    return times(value, source[index]);
}

// Within a dispatch each slot has one writer, so no atomics are needed and the bits repeat.
fn store(slot: u32, sum: Wide, accumulate: u32) {
    if accumulate == 0u {
        sums[slot] = sum;
    } else {
        sums[slot] = add(sums[slot], sum);
    }
}
