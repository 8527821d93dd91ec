//! Measures Ras.
#![no_std]
#![no_main]

mod harness;

use matscale::embedded::Ras;

probe!(Ras, Ras);
