//! The state that the kernels of one matrix share: the mirror of `shaders/lib/control.wgsl`.

use bytemuck::{Pod, Zeroable};

/// What a sweep computes.
#[derive(Clone, Copy, Debug)]
pub(super) enum Task {
    Fit,
    HessianProduct,
    HessianDiagonal,
}

/// See the shader for the fields.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Control {
    pub stopped: u32,
    pub task: u32,
    pub temper_high: f32,
    pub temper_low: f32,
    pub accelerated: u32,
    pub norm: u32,
    pub aim: f32,
    pub share_mantissa: f32,
    pub share_exponent: i32,
    pub iterations: u32,
    pub improved: u32,
    pub coupling: f32,
    pub next_coupling: f32,
    pub best_error: f32,
    pub error: [f32; 3],
}

impl Control {
    /// The state for `task`, on entries raised to the power `temper`.
    pub(super) fn new(task: Task, temper: f64) -> Self {
        /// Keeps the 12 leading bits of an `f64`'s mantissa.
        const HIGH_BITS: u64 = u64::MAX << 41;
        let high = f64::from_bits(temper.to_bits() & HIGH_BITS);
        Self {
            task: task as u32,
            temper_high: high as f32,
            temper_low: (temper - high) as f32,
            ..Self::default()
        }
    }

    pub(super) fn words(&self) -> &[u32] {
        bytemuck::cast_slice(core::slice::from_ref(self))
    }
}
