//! Fuzzes the reader of NumPy arrays.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    matscale_io_fuzz::invariants::matrix(data, matscale_io::Format::Npy);
});
