//! Measures Scaling2.
#![no_std]
#![no_main]

mod harness;

use matscale::embedded::Scaling2;

probe!(Scaling2, Scaling2::PRACTICAL);
