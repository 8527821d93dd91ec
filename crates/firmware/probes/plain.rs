//! Measures PlainRas.
#![no_std]
#![no_main]

mod harness;

use matscale::embedded::{PlainRas, plain_workspace_len};

type Workspace = [f32; plain_workspace_len(SIZE, SIZE)];

probe!(PlainRas<f32, Workspace>, PlainRas::new([0.0; _]), Workspace);
