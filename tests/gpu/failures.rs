//! Each failure of a device is a typed error that says what to do.

use std::ops::ControlFlow;

use matscale::batch::Batch;
use matscale::gpu::{self, Context, wgpu};
use matscale::{Matrix, Method, Options, Problem};

use crate::common::{open, own_device, ragged};
use crate::solves::{solve, solver};

#[test]
fn an_unknown_adapter_is_refused_with_the_list() {
    let error = Context::new(&gpu::Options::default().adapter("no such card")).unwrap_err();
    assert!(matches!(error, gpu::Error::NoAdapter { .. }));
    assert!(
        error.to_string().contains(&gpu::adapters()[0].name),
        "{error}"
    );
    let first = Context::new(&gpu::Options::default().adapter("0")).unwrap();
    assert_eq!(first.adapter(), &gpu::adapters()[0]);
}

#[test]
fn a_device_with_too_low_limits_is_refused() {
    let error = own_device(wgpu::Limits::downlevel_defaults()).unwrap_err();
    assert!(error.to_string().contains("4 storage buffers"), "{error}");
}

#[test]
fn exhausted_memory_is_an_error_and_the_context_stays_good() {
    let context = open(gpu::Options::default().memory_limit(100_000));
    let (values, sparse) = (vec![1.0; 40_000], ragged(300, |_| 30));
    for matrix in [Matrix::dense(200, 200, &values).unwrap(), sparse.view()] {
        let error = solver(&context, Options::default())
            .solve(&Problem::new(matrix))
            .unwrap_err();
        assert!(
            matches!(
                gpu::Error::within(&error),
                Some(gpu::Error::OutOfMemory { .. })
            ),
            "{error}"
        );
    }
    solve(
        &context,
        Matrix::dense(2, 2, &[1.0, 2.0, 3.0, 4.0]).unwrap(),
        Options::default(),
    );
}

#[test]
fn a_lost_device_is_an_error_during_a_solve_and_after_it() {
    let matrix = ragged(300, |_| 1);
    let problem = Problem::new(matrix.view());
    for method in [Method::Newton, Method::Ras] {
        let context = open(gpu::Options::default());
        let options = Options::default().method(method);
        let mut solver = solver(&context, options.clone());
        let destroy = |_: &_| {
            context.device().destroy();
            ControlFlow::Continue(())
        };
        for error in [
            solver.solve_observed(&problem, destroy).unwrap_err(),
            solver.solve(&problem).unwrap_err(),
            Batch::repeated(matrix.view(), 2)
                .solve(&mut solver)
                .unwrap_err(),
            pollster::block_on(context.solve_async(&problem, &options)).unwrap_err(),
        ] {
            assert!(
                matches!(gpu::Error::within(&error), Some(gpu::Error::DeviceLost)),
                "{error}"
            );
        }
    }
}
