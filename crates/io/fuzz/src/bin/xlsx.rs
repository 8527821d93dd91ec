//! Fuzzes the reader of worksheets.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    matscale_io_fuzz::invariants::sheet(data);
});
