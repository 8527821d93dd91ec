//! The harness with no solver: the baseline of the code sizes.
#![no_std]
#![no_main]

#[expect(dead_code, reason = "there is no problem to solve")]
mod harness;

#[cortex_m_rt::entry]
fn main() -> ! {
    harness::report([0, 0], || core::hint::black_box(Some(0)))
}
