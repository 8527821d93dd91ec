//! Fuzzes the reader of sparse archives.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    matscale_io_fuzz::invariants::npz(data);
});
