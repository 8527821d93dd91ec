//! Runs the jobs on a Cortex-M or on the host, and exits with 0 only if every check passed.
#![cfg_attr(target_os = "none", no_std, no_main)]

use matscale_firmware::{WORKSPACE_LEN, run};

#[cfg(target_os = "none")]
mod board {
    use cortex_m_semihosting::{debug, heprintln, hio};

    use super::{WORKSPACE_LEN, run};

    #[cortex_m_rt::entry]
    fn main() -> ! {
        static mut WORKSPACE: [f32; WORKSPACE_LEN] = [0.0; _];
        match hio::hstdout().map(|mut console| run(WORKSPACE, &mut console)) {
            Ok(Ok(())) => exit(debug::EXIT_SUCCESS),
            Ok(Err(failure)) => heprintln!("failed: {}", failure),
            Err(()) => {}
        }
        exit(debug::EXIT_FAILURE)
    }

    #[panic_handler]
    fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
        heprintln!("{}", info);
        exit(debug::EXIT_FAILURE)
    }

    fn exit(status: debug::ExitStatus) -> ! {
        loop {
            debug::exit(status);
        }
    }
}

#[cfg(not(target_os = "none"))]
fn main() -> Result<(), matscale_firmware::Failure> {
    let mut text = String::new();
    let outcome = run(&mut [0.0; WORKSPACE_LEN], &mut text);
    print!("{text}");
    outcome
}
