//! Prints the timer's ticks for pieces of work, which count.py turns into instructions.
#![no_std]
#![no_main]

#[expect(dead_code, reason = "only the output is shared")]
mod harness;

use core::hint::black_box;

use matscale::embedded::{
    Algorithm, Anderson, Newton, PlainRas, PlainView, PracticalScaling0, Problem, Ras, Solver,
};
use matscale_firmware::WORKSPACE_LEN;
use matscale_firmware::sparse::{MAX_PASSES, TABLE, value_at};

/// Control, value and reload of a timer that counts down.
const TIMER: *mut u32 = 0x4000_0000 as _;
/// Two counts of passes, whose difference leaves out what a call costs. c/baseline.c has the same.
const PASSES: [usize; 2] = [2, 6];
const DENSE: usize = 16;

/// Prints the ticks that `job` takes.
fn count<V>(job: impl FnOnce() -> V) -> V {
    // SAFETY: the board has this timer, and reading it changes nothing.
    let now = || unsafe { TIMER.add(1).read_volatile() };
    let start = now();
    let value = black_box(job());
    harness::print(start.wrapping_sub(now()) as usize);
    value
}

fn passes(problem: &Problem<'_, f32, impl PlainView<f32>>, workspace: &mut [f32]) -> Option<()> {
    let mut solver = PlainRas::new(workspace);
    for passes in PASSES {
        let unfinished =
            count(|| Some(solver.solve(black_box(problem), passes).ok()?.unfinished()));
        unfinished?.then_some(())?;
    }
    Some(())
}

fn solve(method: impl Algorithm, workspace: &mut [f32]) -> Option<()> {
    let mut solver = Solver::new(method, workspace);
    count(|| {
        solver
            .solve(&harness::problem()?, MAX_PASSES)
            .ok()?
            .converged()
            .then_some(())
    })
}

fn run(workspace: &mut [f32]) -> Option<()> {
    // SAFETY: a million turns of two instructions, on a register of their own.
    count(|| unsafe { core::arch::asm!("2: subs {0}, #1", "bne 2b", inout(reg) 1_000_000 => _) });
    let values: [f32; DENSE * DENSE] = const {
        let (mut values, mut position) = ([0.0; _], 0);
        while position < DENSE * DENSE {
            values[position] = value_at(position);
            position += 1;
        }
        values
    };
    let targets = black_box(&TABLE.targets[..DENSE]);
    // No pass meets this tolerance, so each is one that fits.
    passes(
        &Problem::dense(&values, targets, targets)
            .ok()?
            .tolerance(1e-12),
        workspace,
    )?;
    passes(&harness::problem()?, workspace)?;
    let mut solver = PlainRas::new(&mut *workspace);
    count(|| {
        solver
            .solve(&harness::problem()?, MAX_PASSES)
            .ok()?
            .converged()
            .then_some(())
    })?;
    solve(Ras, workspace)?;
    solve(Anderson, workspace)?;
    solve(Newton, workspace)?;
    solve(PracticalScaling0, workspace)
}

#[cortex_m_rt::entry]
fn main() -> ! {
    static mut WORKSPACE: [f32; WORKSPACE_LEN] = [0.0; _];
    // SAFETY: starts the board's timer, which nothing else uses.
    unsafe {
        TIMER.add(2).write_volatile(u32::MAX);
        TIMER.write_volatile(1);
    }
    let outcome = run(WORKSPACE).ok_or(());
    loop {
        cortex_m_semihosting::debug::exit(outcome);
    }
}
