//! Measures Scaling1.
#![no_std]
#![no_main]

mod harness;

use matscale::embedded::Scaling1;

probe!(Scaling1, Scaling1::PRACTICAL);
