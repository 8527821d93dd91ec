//! Measures Scaling0.
#![no_std]
#![no_main]

mod harness;

use matscale::embedded::Scaling0;

probe!(Scaling0, Scaling0::PRACTICAL);
