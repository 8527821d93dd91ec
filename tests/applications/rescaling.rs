//! What equilibration and balancing share, and the options that a job does not read.

use std::ops::ControlFlow;

use matscale::balance::Balancing;
use matscale::batch::Batch;
use matscale::equilibrate::{Equilibration, Rescaled, Rescaling};
use matscale::{Error, Matrix, Method, Norm, Options, Problem, Schedule, Solver, WarmUp, Work};

use crate::applications::irreducible;

fn rescaled(job: impl Rescaling<f64>, matrix: Matrix<'_, f64>, options: &Options) -> Vec<f64> {
    let answer = job.run(&mut Solver::new(options.clone()), |_, _| {
        ControlFlow::Continue(())
    });
    let mut scaled = vec![0.0; matrix.entries().count()];
    answer.unwrap().write_scaled(&matrix, &mut scaled).unwrap();
    scaled
}

#[test]
fn a_whole_matrix_is_scaled_in_the_order_of_its_storage() {
    let (values, options) = ([0.0, -4e6, 1e-6, 0.0], Options::default());
    let logs = values.map(|value: f64| value.abs().ln());
    for (matrix, sign) in [
        (Matrix::dense(2, 2, &values).unwrap(), -1.0),
        (Matrix::column_major(2, 2, &values).unwrap(), -1.0),
        (Matrix::dense(2, 2, &logs).unwrap().log_valued(), 1.0),
    ] {
        let balanced = rescaled(Balancing::new(matrix, 2.0), matrix, &options);
        let equilibrated = rescaled(Equilibration::new(matrix, 2.0), matrix, &options);
        for (found, size) in [(balanced, 2.0), (equilibrated, 1.0)] {
            let mut pairs = found.iter().zip([0.0, sign * size, size, 0.0]);
            assert!(
                pairs.all(|(found, expected)| (found - expected).abs() < 1e-8),
                "{found:?}"
            );
        }
    }
}

#[test]
fn a_matrix_of_another_shape_is_refused() {
    let values = [1.0, 2.0, 3.0, 4.0];
    let answer = matscale::balance::solve(Matrix::dense(2, 2, &values).unwrap(), 2.0).unwrap();
    for (rows, len) in [(1, 4), (2, 3)] {
        let matrix = Matrix::dense(rows, 4 / rows, &values).unwrap();
        let outcome = answer.write_scaled(&matrix, &mut vec![0.0; len]);
        assert!(matches!(outcome, Err(Error::WrongLength { .. })));
    }
}

/// Expects that exactly the `named` options are called unused, and that they change no bit.
fn assert_unused(work: Work, named: &[&str], solve: impl Fn(&Options) -> Vec<f64>) {
    let plain = Options::default();
    let changes = [
        plain.clone().method(Method::Newton),
        plain.clone().schedule(Schedule::Textbook),
        plain.clone().diameter(3.0),
        plain.clone().warm_up(WarmUp::Scaling0),
        plain.clone().presolve(false),
        plain.clone().max_passes(2),
        plain.clone().tolerance(0.1),
        plain.clone().norm(Norm::L1),
    ];
    let mut found = Vec::new();
    for options in changes {
        for unused in work.unused(&options, false) {
            assert_eq!(solve(&options), solve(&plain), "{unused:?}");
            found.push(unused.option);
        }
    }
    assert_eq!(found, named);
    assert_eq!(work.unused(&plain, false).count(), 0);
}

#[test]
fn an_option_that_is_called_unused_changes_nothing() {
    let signed = irreducible::<f64>(12, 3, 8.0, 1);
    let signed = signed.view();
    let of_sweeps = ["method", "schedule", "diameter", "warm_up", "presolve"];
    let job = Balancing::new(signed, 2.0);
    assert_unused(job.work(), &of_sweeps, |options| {
        rescaled(job, signed, options)
    });
    let job = job.for_eigenvectors(true);
    let named = [&of_sweeps[..], &["tolerance", "norm"]].concat();
    assert_unused(job.work(), &named, |options| rescaled(job, signed, options));
    let job = Equilibration::new(signed, f64::INFINITY);
    assert_unused(job.work(), &of_sweeps, |options| {
        rescaled(job, signed, options)
    });
    let job = Equilibration::new(signed, 2.0);
    assert_unused(
        job.work(),
        &["schedule", "diameter", "warm_up"],
        |options| rescaled(job, signed, options),
    );

    let values = [1.0, 20.0, 3.0, 4.0, 5.0, 60.0, 7.0, 8.0, 9.0];
    let problem = Problem::new(Matrix::dense(3, 3, &values).unwrap());
    assert_unused(
        Work::Scaling,
        &["schedule", "diameter", "warm_up"],
        |options| {
            let mut solver = Solver::new(options.clone());
            solver.solve(&problem).unwrap().log_col_factors().to_vec()
        },
    );
    let batch = Batch::dense(1, 3, 3, &values).unwrap().rounds(5);
    assert_unused(
        Work::Rounds,
        &["method", "schedule", "diameter", "warm_up", "max_passes"],
        |options| {
            let solution = batch.solve(&mut Solver::new(options.clone())).unwrap();
            solution.log_col_factors().to_vec()
        },
    );
}

#[test]
fn the_methods_of_the_paper_read_their_schedule() {
    let options = Options::default().schedule(Schedule::Textbook);
    assert_eq!(
        Work::Scaling
            .unused(&options.method(Method::Scaling1), true)
            .count(),
        0
    );
}
