//! Measures Scaling0: with both schedules on any storage, and with one on a named storage.
#![no_std]
#![no_main]

mod harness;

#[cfg(feature = "any-storage")]
probe!(
    matscale::embedded::Scaling0,
    matscale::embedded::Scaling0::PRACTICAL
);
#[cfg(not(feature = "any-storage"))]
probe!(
    matscale::embedded::PracticalScaling0,
    matscale::embedded::PracticalScaling0
);
