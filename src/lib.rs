//! Matrix scaling.
#![no_std]
