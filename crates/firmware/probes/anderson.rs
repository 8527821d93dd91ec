//! Measures Anderson.
#![no_std]
#![no_main]

mod harness;

use matscale::embedded::Anderson;

probe!(Anderson, Anderson);
