//! What a solve allocates, as counted on the calling thread.

use matscale::{Method, Options, Solver};

use crate::allocator::ALLOCATED;
use crate::solver::support::Table;

#[test]
fn a_second_first_order_solve_allocates_nothing() {
    let table = Table::random(1, 40, 60, 0.5, 1.0);
    for method in [
        Method::Auto,
        Method::Ras,
        Method::Anderson,
        Method::Scaling0,
    ] {
        table.in_every_storage(|name, matrix| {
            let mut solver = Solver::new(Options::default().method(method));
            let [first, second] = [(); 2].map(|()| {
                let before = ALLOCATED.get();
                assert!(solver.solve(&table.posed_on(matrix)).unwrap().converged());
                ALLOCATED.get() - before
            });
            assert!(
                first > 0 && second == 0,
                "{method} on {name}: {second} bytes"
            );
        });
    }
}

#[test]
fn an_ordinary_dense_matrix_is_not_copied() {
    let table = Table::random(2, 400, 400, 0.9, 2.0);
    for matrix in [table.matrix(), table.transposed().matrix().transpose()] {
        let before = ALLOCATED.get();
        assert!(
            Solver::new(Options::default().threads(1))
                .solve(&table.posed_on(matrix))
                .unwrap()
                .converged()
        );
        assert!(ALLOCATED.get() - before < size_of_val(&table.values[..]) / 8);
    }
}
