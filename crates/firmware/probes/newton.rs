//! Measures Newton.
#![no_std]
#![no_main]

mod harness;

use matscale::embedded::Newton;

probe!(Newton, Newton);
