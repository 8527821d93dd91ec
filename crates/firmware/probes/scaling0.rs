//! Measures Scaling0.
#![no_std]
#![no_main]

mod harness;

use matscale::embedded::PracticalScaling0;

probe!(PracticalScaling0, PracticalScaling0);
