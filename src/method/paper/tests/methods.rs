//! The four methods as state machines, and the branches of Scaling3.

use super::*;
use crate::base::names::{Schedule, WarmUp};
use crate::method::Stepper;
use crate::method::paper::hessian::Exact;
use crate::method::paper::model::Found;
use crate::method::paper::{Scaling0, Scaling1, Scaling2, Scaling3};
use crate::method::run::Stop;

/// Runs to the end, `slice` passes at a time. Returns the factors and the passes.
fn finish<S: Stepper<f64>>(
    mut method: S,
    run: &mut TestRun<'_>,
    slice: usize,
) -> (Vec<f64>, usize) {
    let mut x = vec![0.0; run.targets().len()];
    let mut work = workspace(S::VECTORS, x.len());
    run.monitor.pass_limit = 0;
    loop {
        match method.step(run, &mut x, &mut work) {
            Ok(()) => {}
            Err(Stop::PassLimit) if run.monitor.passes < 400_000 => run.monitor.pass_limit += slice,
            Err(stop) => {
                assert_eq!(stop, Stop::Converged, "{}", core::any::type_name::<S>());
                return (run.best().1.to_vec(), run.monitor.passes);
            }
        }
    }
}

fn converges_alike_in_any_slices<S: Stepper<f64> + Copy>(new: fn(Schedule, Option<f64>) -> S) {
    let mut rng = Rng::with_seed(11);
    for _ in 0..12 {
        let (case, _) = Case::random(&mut rng, 7, 3.0);
        for (schedule, diameter) in Schedule::ALL
            .iter()
            .flat_map(|s| [(*s, None), (*s, Some(3.5))])
        {
            let method = new(schedule, diameter);
            let sliced = |slice| case.with_run(1e-9, |run| finish(method, run, slice));
            let whole = sliced(400_000);
            assert!(case.residual(&whole.0) <= 1e-9);
            assert_eq!(sliced(1), whole);
            assert_eq!(sliced(3), whole);
        }
    }
}

#[test]
fn each_method_converges_on_both_schedules_with_the_same_bits_in_any_slices() {
    converges_alike_in_any_slices(Scaling0::new);
    converges_alike_in_any_slices(Scaling1::new);
    converges_alike_in_any_slices(Scaling2::new);
    converges_alike_in_any_slices(Scaling3::new);
    converges_alike_in_any_slices(|schedule, diameter| {
        Scaling3::after(WarmUp::Scaling0, schedule, diameter)
    });
}

/// A well-mixed sparse problem with targets of 1, but for column 0: that is `e^depth` too small,
/// and no row leans on it.
struct Spiked {
    starts: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
    ones: Vec<f64>,
}

impl Spiked {
    fn new(size: usize, depth: f64) -> Self {
        let mut spiked = Self {
            starts: (0..=size as u32).map(|row| 4 * row).collect(),
            columns: Vec::new(),
            values: Vec::new(),
            ones: vec![1.0; size],
        };
        for row in 0..size {
            let mut columns = [0, 1, 7, 49].map(|offset| ((row + offset) % size) as u32);
            columns.sort_unstable();
            spiked.columns.extend(columns);
            let values = columns.map(|col| if col == 0 { (-depth).exp() } else { 1.0 });
            spiked.values.extend(values);
        }
        spiked
    }

    /// Runs Scaling3 for at most `steps`. Returns what each found, whether it fell short, and how
    /// far it lowered the objective; and whether the run converged.
    fn steps(
        &self,
        mut method: Scaling3<f64>,
        steps: usize,
    ) -> (Vec<(Found<f64>, bool, f64)>, bool) {
        let size = self.ones.len();
        let matrix = Matrix::csr(size, size, &self.starts, &self.columns, &self.values).unwrap();
        with_run(matrix, (&self.ones, &self.ones), 1e-9, |run| {
            let (mut x, mut work) = (vec![0.0; size], workspace(Scaling3::<f64>::VECTORS, size));
            let mut taken = Vec::new();
            let mut before = run.evaluate(&x).unwrap().objective;
            for _ in 0..steps {
                match method.take_step(&mut Exact, run, &mut x, &mut work) {
                    Ok(None) => panic!("one spike needs no warm-up"),
                    Ok(Some(step)) => taken.push((
                        step.found,
                        step.fell_short,
                        before - run.monitor.latest.objective,
                    )),
                    Err(stop) => return (taken, stop == Stop::Converged),
                }
                before = run.monitor.latest.objective;
            }
            (taken, false)
        })
    }
}

#[test]
fn a_spike_of_middling_width_is_cut_to_its_head() {
    for &schedule in Schedule::ALL {
        let (taken, converged) = Spiked::new(300, 20.0).steps(Scaling3::new(schedule, None), 12);
        // The practical cut is lower, so it takes tails until the spike is mostly mended.
        let tails = taken
            .iter()
            .take_while(|step| matches!(step.0, Found::Tail { .. }))
            .count();
        assert_eq!(tails > 0, schedule == Schedule::Practical);
        let (found, fell_short, gained) = taken[tails];
        assert!(
            matches!(found, Found::Heads { .. }) && !fell_short && gained > 0.0,
            "{taken:?}"
        );
        assert!(converged || schedule == Schedule::Textbook, "{taken:?}");
    }
}

#[test]
fn a_spike_that_holds_most_of_the_decrease_is_taken_as_a_tail() {
    for &schedule in Schedule::ALL {
        let (taken, converged) = Spiked::new(3000, 20.0).steps(Scaling3::new(schedule, None), 14);
        let (found, fell_short, gained) = taken[0];
        assert!(
            matches!(found, Found::Tail { .. }) && !fell_short && gained > 0.0,
            "{taken:?}"
        );
        assert!(converged || schedule == Schedule::Textbook, "{taken:?}");
    }
}

#[test]
fn a_cut_step_that_falls_short_is_followed_by_a_plain_one() {
    let (taken, _) = Spiked::new(3000, 73.0).steps(Scaling3::new(Schedule::Practical, None), 12);
    let short = taken.iter().position(|(_, fell_short, _)| *fell_short);
    let next = short.and_then(|short| taken.get(short + 1));
    assert!(
        matches!(next, Some((Found::Minimiser, false, _))),
        "{taken:?}"
    );
}
