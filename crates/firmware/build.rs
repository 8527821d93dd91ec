//! Gives the linker the board's memory map when the target is a Cortex-M.

use std::env::var;

fn main() {
    println!("cargo::rerun-if-changed=memory.x");
    if var("TARGET").is_ok_and(|target| target.starts_with("thumb")) {
        println!(
            "cargo::rustc-link-arg-bins=-L{}",
            env!("CARGO_MANIFEST_DIR")
        );
        println!("cargo::rustc-link-arg-bins=-Tlink.x");
    }
}
