//! The stress run: seeded problems of many families, each answer judged in higher precision.
//!
//! `stress [--problems N] [--first SEED] [--family NAME] [--door NAME] [--float NAME] [--gpu]
//! [--verbose]`, or `stress --seed SEED` to watch one problem. It fails on any false claim, NaN,
//! refusal, panic or hang, and if `auto` solves too few of the feasible problems. `--verbose` also
//! lists the seeds that `auto` left unsolved.

mod case;
mod doors;
mod families;
mod judge;
mod margins;
mod paths;
#[path = "../../../../tests/support/reference.rs"]
mod reference;
mod trial;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;

use matscale::{Method, Solver};
use trial::{Outcome, Trial, Verdict};

/// The share of the feasible problems that `auto` must solve.
const REQUIRED_SHARES: [(&str, f64); 2] = [("f64", 0.999), ("f32", 0.99)];

/// The outcomes of a group of trials.
#[derive(Default)]
struct Tally {
    problems: usize,
    faults: usize,
    compared: usize,
    /// The feasible problems that `auto` was to solve to a tolerance.
    feasible: usize,
    /// The passes of each of those that it solved.
    passes: Vec<usize>,
}

impl Tally {
    fn add(&mut self, outcome: &Outcome, counted: bool) {
        self.problems += 1;
        self.faults += usize::from(outcome.verdict > Verdict::StoppedShort);
        self.compared += usize::from(outcome.compared);
        self.feasible += usize::from(counted);
        self.passes
            .extend((counted && outcome.verdict == Verdict::Solved).then_some(outcome.passes));
    }

    fn share(&self) -> f64 {
        1.0 - (self.feasible - self.passes.len()) as f64 / self.feasible.max(1) as f64
    }

    fn print(&mut self, group: &str, float: &str) {
        self.passes.sort_unstable();
        let Self {
            problems,
            faults,
            compared,
            feasible,
            passes,
        } = &*self;
        print!("| {group:9} | {float} | {problems:6} | {compared:6} | {faults:5} | ");
        if passes.is_empty() {
            return println!("{feasible:6} | | |");
        }
        let [median, high, most] =
            [50, 99, 100].map(|percent| passes[(passes.len() - 1) * percent / 100]);
        println!(
            "{feasible:6} | {:7.3}% | {median}, {high}, {most} |",
            100.0 * self.share()
        );
    }
}

#[cfg(feature = "gpu")]
fn use_gpu(single: &mut Solver<f32>, double: &mut Solver<f64>) {
    let context =
        matscale::gpu::Context::new(&Default::default()).unwrap_or_else(|error| panic!("{error}"));
    single.use_gpu(&context);
    double.use_gpu(&context);
}

#[cfg(not(feature = "gpu"))]
fn use_gpu(_: &mut Solver<f32>, _: &mut Solver<f64>) {
    panic!("--gpu needs --features gpu");
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().collect();
    let flag = |name: &str| arguments.iter().position(|argument| argument == name);
    let value = |name| flag(name).map(|at| arguments.get(at + 1).expect("a value").as_str());
    let number = |name| value(name).map(|text| text.parse::<u64>().expect("a number"));
    let choice = |name, all: &[&str]| {
        value(name).inspect(|chosen| assert!(all.contains(chosen), "{name} is one of {all:?}"))
    };
    let wanted = [
        choice("--family", &families::FAMILIES),
        choice("--door", &doors::DOORS),
        choice("--float", &["f32", "f64"]),
    ];
    let (first, problems, trace) = match number("--seed") {
        Some(seed) => (seed, 1, true),
        None => (
            number("--first").unwrap_or(0),
            number("--problems").unwrap_or(100_000),
            false,
        ),
    };
    let verbose = flag("--verbose").is_some();
    let (mut single, mut double) = (Solver::<f32>::default(), Solver::<f64>::default());
    let on_gpu = flag("--gpu").is_some();
    if on_gpu {
        use_gpu(&mut single, &mut double);
    }

    let trials = (first..)
        .map(|seed| (seed, Trial::new(seed)))
        .filter(|(_, trial)| {
            let mut kinds = wanted.iter().zip([trial.family, trial.door, trial.float]);
            kinds.all(|(wanted, kind)| wanted.is_none_or(|wanted| wanted == kind))
        });
    let (mut tallies, mut verdicts) = (BTreeMap::<_, Tally>::new(), BTreeMap::<_, usize>::new());
    for (seed, trial) in trials.take(problems as usize) {
        let outcome = catch_unwind(AssertUnwindSafe(|| match trial.float {
            "f32" => trial.run(&mut single, trace, on_gpu),
            _ => trial.run(&mut double, trace, on_gpu),
        }))
        .unwrap_or(Outcome {
            verdict: Verdict::Panic,
            passes: 0,
            feasible: true,
            compared: false,
        });
        let Outcome {
            verdict, passes, ..
        } = outcome;
        let counted = outcome.feasible && trial.method == Method::Auto && trial.door != "rounds";
        for group in [trial.family, trial.door, "all"].into_iter().enumerate() {
            tallies
                .entry((group, trial.float))
                .or_default()
                .add(&outcome, counted);
        }
        *verdicts.entry(verdict).or_default() += 1;
        if trace
            || verdict > Verdict::StoppedShort
            || (verbose && counted && verdict != Verdict::Solved)
        {
            println!("seed {seed}: {verdict:?} after {passes} passes, {trial}");
        }
    }

    println!(
        "| Group | Float | Problems | Compared | Faults | Feasible, `auto` | Solved | Passes: median, 99%, most |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|---|");
    for (((_, group), float), tally) in &mut tallies {
        tally.print(group, float);
    }
    println!("{problems} problems from seed {first}: {verdicts:?}");
    let passed = REQUIRED_SHARES.iter().all(|&(float, share)| {
        let all = tallies.get(&((2, "all"), float));
        all.is_none_or(|all| all.faults == 0 && all.share() >= share)
    });
    if passed {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
