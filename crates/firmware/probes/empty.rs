//! The harness with no solver: the baseline of the code sizes.
#![no_std]
#![no_main]

mod harness;

#[cortex_m_rt::entry]
fn main() -> ! {
    harness::report([0, 0], || core::hint::black_box(Some(0)))
}
