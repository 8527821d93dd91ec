//! Fuzzes the reader of targets and points.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    matscale_io_fuzz::invariants::vectors(data);
});
