//! Measures Scaling3.
#![no_std]
#![no_main]

mod harness;

use matscale::embedded::Scaling3;

probe!(Scaling3, Scaling3::PRACTICAL);
