//! Fuzzes the reader of OpenDocument spreadsheets.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    matscale_io_fuzz::invariants::open_document(data);
});
