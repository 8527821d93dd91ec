//! Fuzzes the reader of TNTP trip tables.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    matscale_io_fuzz::invariants::matrix(data, matscale_io::Format::Tntp);
});
