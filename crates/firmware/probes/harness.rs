//! What the probes share. A probe runs one method on the sparse problem, with no formatting, and
//! prints its passes, the bytes of its workspace and of its solver, and its peak stack.
//!
//! The panic handler calls a function that does not exist, so a probe that does not define it
//! links only if the optimiser has removed every path to a panic.

use core::hint::black_box;

use cortex_m_semihosting::{debug, syscall1};

/// Defines a program around a `static` solver for `$method`.
#[macro_export]
macro_rules! probe {
    ($type:ty, $method:expr) => {
        use core::hint::black_box;
        use matscale::embedded::{Problem, Solver, workspace_len};
        use matscale_firmware::sparse::{MAX_PASSES, SIZE, TABLE};

        type Workspace = [f32; workspace_len::<$type>(SIZE, SIZE)];
        type Probed = Solver<f32, $type, Workspace>;

        /// The optimiser sees neither the kind of matrix nor the options, so it keeps the code for
        /// all of them.
        #[inline(never)]
        fn problem() -> matscale::Result<Problem<'static, f32>> {
            let targets = black_box(TABLE.targets.as_slice());
            let mut problem =
                Problem::new(black_box(black_box(&TABLE).matrix()?), targets, targets);
            black_box(&mut problem);
            problem
        }

        /// Begins, resumes and warm-starts a solve.
        #[unsafe(no_mangle)]
        #[inline(never)]
        fn measured(solver: &mut Probed) -> Option<usize> {
            let problem = problem();
            let problem = problem.as_ref().ok()?;
            solver.solve(problem, black_box(3)).ok()?;
            let passes = solver.resume(problem, MAX_PASSES).ok()?.passes();
            let solution = solver.solve_warm(problem, 3).ok()?;
            black_box(solution.scaled(0, 0, black_box(1.0)));
            solution.converged().then_some(passes)
        }

        #[cortex_m_rt::entry]
        fn main() -> ! {
            static mut SOLVER: Probed = Solver::new($method, [0.0; _]);
            let workspace = size_of::<Workspace>();
            let sizes = [workspace, size_of::<Probed>() - workspace];
            harness::report(sizes, || measured(black_box(SOLVER)))
        }
    };
}

/// Lets a probe link even if it can panic.
#[macro_export]
macro_rules! allow_panics {
    () => {
        #[unsafe(no_mangle)]
        extern "C" fn a_panic_path_is_linked() -> ! {
            loop {
                cortex_m_semihosting::debug::exit(Err(()));
            }
        }
    };
}

/// Runs `job`, prints the figures, and exits.
#[inline(always)]
pub fn report([workspace, solver]: [usize; 2], job: impl FnOnce() -> Option<usize>) -> ! {
    let top: usize;
    // SAFETY: reads the stack pointer, and nothing else.
    unsafe { core::arch::asm!("mov {}, sp", out(reg) top) };
    let passes = job();
    let stack = top - lowest_used();
    // Every probe holds the problem, so that it does not count as code.
    black_box(&matscale_firmware::sparse::TABLE);
    if cfg!(feature = "plant-panic") {
        black_box([0][black_box(0)]);
    }
    [passes.unwrap_or(0), workspace, solver, stack]
        .into_iter()
        .for_each(print);
    loop {
        debug::exit(passes.map(drop).ok_or(()));
    }
}

/// The lowest address of the stack whose paint, from before `main`, is gone.
#[inline(always)]
fn lowest_used() -> usize {
    let mut word = cortex_m_rt::heap_start();
    // SAFETY: the words from the end of the statics up to the live stack are painted RAM, and the
    // search ends there at the latest.
    unsafe {
        while word.read_volatile() == cortex_m_rt::STACK_PAINT_VALUE {
            word = word.wrapping_add(1);
        }
    }
    word.addr()
}

/// Prints a line of eight hexadecimal digits.
#[inline(never)]
fn print(number: usize) {
    let mut line = *b"00000000\n\0";
    for (place, digit) in line.iter_mut().take(8).enumerate() {
        *digit = b"0123456789abcdef"[(number >> (28 - 4 * place)) & 15];
    }
    // SAFETY: the line ends in a zero byte, as this call asks.
    unsafe { syscall1!(WRITE0, line.as_ptr()) };
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    unsafe extern "C" {
        safe fn a_panic_path_is_linked() -> !;
    }
    a_panic_path_is_linked()
}
