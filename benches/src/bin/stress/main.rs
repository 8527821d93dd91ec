//! The stress run: seeded problems of many families, each answer judged in higher precision.
//!
//! `stress [--problems N] [--first SEED] [--family NAME] [--door NAME] [--group NAME] [--float NAME]
//! [--gpu] [--verbose]`, or `stress --seed SEED` to watch one problem. It draws `N` problems by
//! family and door, and `N` more by group. It fails on any false claim, NaN, refusal, panic or hang,
//! and if `auto` solves too few of the feasible problems. `--verbose` also
//! lists the seeds that `auto` left unsolved.

mod barycentres;
mod case;
mod divergences;
mod doors;
mod exact;
mod families;
mod groups;
mod judge;
mod margins;
mod paths;
mod raking;
#[path = "../../../../tests/support/reference.rs"]
mod reference;
mod relaxed;
mod table;
mod trial;
mod updates;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;

use groups::Combination;
use matscale::{Method, Solver};
use table::{Group, Table};
use trial::{Outcome, Trial, Verdict};

fn caught(run: impl FnOnce() -> Outcome) -> Outcome {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or(Outcome::failed(Verdict::Panic))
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
    let group = choice("--group", &groups::names());
    assert!(
        group.is_none_or(|group| wanted[2] != Some("f32") || !groups::F64_ONLY.contains(&group)),
        "this group has no f32"
    );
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

    let mut table = Table::new(trace, verbose);
    let [family, door, float] = wanted;
    if first < groups::FIRST_SEED && group.is_none() {
        let trials = (first..)
            .map(|seed| (seed, Trial::new(seed)))
            .filter(|(_, trial)| {
                let mut kinds = wanted.iter().zip([trial.family, trial.door, trial.float]);
                kinds.all(|(wanted, kind)| wanted.is_none_or(|wanted| wanted == kind))
            });
        for (seed, trial) in trials.take(problems as usize) {
            let mut outcome = caught(|| match trial.float {
                "f32" => trial.run(&mut single, trace, on_gpu),
                _ => trial.run(&mut double, trace, on_gpu),
            });
            outcome.feasible &= trial.method == Method::Auto && trial.door != "rounds";
            let rows = [
                Group::Family(trial.family),
                Group::Door(trial.door),
                Group::All,
            ];
            table.add(seed, &trial, &outcome, &rows, trial.float);
        }
    }
    if family.or(door).is_none() && (first >= groups::FIRST_SEED || !trace) {
        let seeds = groups::FIRST_SEED + first % groups::FIRST_SEED..;
        let trials = seeds.map(|seed| (seed, Combination::new(seed)));
        let trials = trials.filter(|(_, trial)| {
            group.is_none_or(|it| it == trial.group) && float.is_none_or(|it| it == trial.float)
        });
        for (seed, trial) in trials.take(problems as usize) {
            let outcome = caught(|| trial.run(&mut single, &mut double, trace));
            table.add(
                seed,
                &trial,
                &outcome,
                &[Group::Combination(trial.group)],
                trial.float,
            );
        }
    }
    if table.print() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
