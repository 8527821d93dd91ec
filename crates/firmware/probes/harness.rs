//! What the probes share. A probe runs one method on the sparse problem, with no formatting, and
//! prints its passes, the bytes of its workspace and of its solver, and its peak stack.
//!
//! The panic handler calls a function that does not exist, so a probe links only if the optimiser
//! has removed every path to a panic.

use core::hint::black_box;

use cortex_m_semihosting::{debug, syscall1};
use matscale::embedded::Problem;
use matscale_firmware::sparse::TABLE;

/// Defines a program around a `static` solver: one for `$method`, or any with a `$workspace`.
#[macro_export]
macro_rules! probe {
    ($type:ty, $method:expr) => {
        use matscale::embedded::{Solver, workspace_len};

        type Workspace = [f32; workspace_len::<$type>(SIZE, SIZE)];
        probe!(Solver<f32, $type, Workspace>, Solver::new($method, [0.0; _]), Workspace);
    };
    ($solver:ty, $new:expr, $workspace:ty) => {
        use core::hint::black_box;
        use matscale_firmware::sparse::{MAX_PASSES, SIZE};

        type Probed = $solver;

        /// Begins, resumes and warm-starts a solve.
        #[unsafe(no_mangle)]
        #[inline(never)]
        fn measured(solver: &mut Probed) -> Option<usize> {
            let problem = harness::problem();
            let problem = black_box(problem.as_ref()?);
            solver.solve(problem, black_box(3)).ok()?;
            let passes = solver.resume(problem, MAX_PASSES).ok()?.passes();
            let solution = solver.solve_warm(problem, 3).ok()?;
            black_box(solution.scaled(0, 0, black_box(1.0)));
            solution.converged().then_some(passes)
        }

        #[cortex_m_rt::entry]
        fn main() -> ! {
            static mut SOLVER: Probed = $new;
            let workspace = size_of::<$workspace>();
            let sizes = [workspace, size_of::<Probed>() - workspace];
            harness::report(sizes, || measured(black_box(SOLVER)))
        }
    };
}

/// The problem. The optimiser sees none of its numbers.
#[cfg(not(feature = "any-storage"))]
#[inline(always)]
pub fn problem() -> Option<Problem<'static, f32, matscale::embedded::CsrView<'static, f32>>> {
    let targets = black_box(TABLE.targets.as_slice());
    let table = black_box(&TABLE);
    Problem::csr(&table.starts, &table.cols, &table.values, targets, targets).ok()
}

/// The same, as a `Matrix` whose kind the optimiser does not see.
#[cfg(feature = "any-storage")]
#[inline(never)]
pub fn problem() -> Option<Problem<'static, f32>> {
    let targets = black_box(TABLE.targets.as_slice());
    Problem::new(
        black_box(black_box(&TABLE).matrix().ok()?),
        targets,
        targets,
    )
    .ok()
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
    black_box(&TABLE);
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
pub fn print(number: usize) {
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
