use fastrand::Rng;
use matscale::sdd::Solver;
use matscale::{Matrix, SparseMatrix, Status};
use twofloat::TwoFloat;

use crate::sdd::graphs::{Edges, distance, grid, matrix, product, random_vector, triplets, weight};

/// Solves for a consistent right-hand side, checks the residual, and returns the iterations.
fn solve_checked(matrix: Matrix<'_, f64>, rng: &mut Rng) -> usize {
    let rhs = product(matrix, &random_vector(matrix.rows(), rng));
    let solution = Solver::new(matrix).unwrap().solve(&rhs).unwrap();
    let residual = distance(&product(matrix, solution.values()), &rhs);
    assert!(solution.converged() && residual <= 1e-9, "{residual}");
    assert!((solution.residual() - residual).abs() < 1e-13);
    solution.iterations()
}

#[test]
fn grids_take_few_iterations_however_wide_the_weights() {
    let mut rng = Rng::with_seed(1);
    for decades in [0.0, 12.0, 200.0] {
        let laplacian = matrix(&grid(80, decades, &mut rng), &[0.0; 6400]);
        let iterations = solve_checked(laplacian.view(), &mut rng);
        assert!(iterations <= 40, "{iterations} at {decades} decades");
    }
}

#[test]
fn a_grid_sixteen_times_the_size_takes_hardly_more_iterations() {
    let mut rng = Rng::with_seed(1);
    let [small, large] = [80, 320].map(|side| {
        let laplacian = matrix(&grid(side, 0.0, &mut rng), &vec![0.0; side * side]);
        solve_checked(laplacian.view(), &mut rng)
    });
    assert!(large <= small + small / 8, "{large} against {small}");
}

#[test]
fn random_signed_singular_and_disconnected_systems_are_solved() {
    let mut rng = Rng::with_seed(2);
    for case in 0..600 {
        let n = rng.usize(2..80);
        let edge = |_| {
            let sign = if case % 2 == 0 && rng.bool() {
                -1.0
            } else {
                1.0
            };
            let a = rng.usize(..n);
            (a, (a + rng.usize(1..n)) % n, sign * weight(&mut rng, 6.0))
        };
        let edges: Edges = (0..n * [1, 2, 6, 60][case / 2 % 4] / 2).map(edge).collect();
        let ground: Vec<f64> = (0..n)
            .map(|_| f64::from(case % 3 == 0 && rng.u8(..9) == 0))
            .collect();
        solve_checked(matrix(&edges, &ground).view(), &mut rng);
    }
}

#[test]
fn a_path_is_factored_exactly() {
    let mut rng = Rng::with_seed(3);
    let path: Edges = (1..500)
        .map(|k| (k - 1, k, weight(&mut rng, 2.0)))
        .collect();
    let mut ground = [0.0; 500];
    (ground[7], ground[300]) = (0.5, 2.0);
    let system = matrix(&path, &ground);
    let (x, mut found) = (random_vector(500, &mut rng), [0.0; 500]);
    let mut solver = Solver::new(system.view()).unwrap();
    solver
        .precondition(&product(system.view(), &x), &mut found)
        .unwrap();
    assert!(distance(&found, &x) < 1e-10);
}

#[test]
fn an_inconsistent_component_is_named_and_gets_least_squares() {
    let laplacian = matrix(&vec![(0, 1, 1.0), (2, 3, 2.0)], &[0.0, 0.0, 0.0, 0.0, 4.0]);
    let mut solver = Solver::new(laplacian.view()).unwrap();
    let solution = solver.solve(&[1.0, -1.0, 3.0, -1.0, 2.0]).unwrap();
    assert_eq!(
        (solution.status(), solution.inconsistent_row()),
        (Status::Infeasible, Some(2))
    );
    assert!(distance(solution.values(), &[0.5, -0.5, 0.5, -0.5, 0.5]) < 1e-12);
    assert!((solution.residual() - (2.0f64 / 16.0).sqrt()).abs() < 1e-12);
    let consistent = solver.solve(&[1.0, -1.0, 2.0, -2.0, 2.0]).unwrap();
    assert!(consistent.converged() && consistent.inconsistent_row().is_none());
}

#[test]
fn a_singular_matrix_with_positive_entries_has_a_signed_null_vector() {
    let mut solver = Solver::new(Matrix::dense(2, 2, &[1.0; 4]).unwrap()).unwrap();
    assert!(distance(solver.solve(&[2.0, 2.0]).unwrap().values(), &[1.0, 1.0]) < 1e-12);
    assert_eq!(
        solver.solve(&[1.0, -1.0]).unwrap().status(),
        Status::Infeasible
    );
}

#[test]
fn empty_and_zero_systems_have_the_zero_solution() {
    let mut empty = Solver::<f64>::new(Matrix::dense(0, 0, &[]).unwrap()).unwrap();
    assert!(empty.solve(&[]).unwrap().converged());
    let mut zero = Solver::new(Matrix::dense(2, 2, &[0.0; 4]).unwrap()).unwrap();
    let solution = zero.solve(&[0.0, 0.0]).unwrap();
    assert!(solution.converged() && solution.residual() == 0.0);
    let solution = zero.solve(&[0.0, 1.0]).unwrap();
    assert_eq!(
        (solution.inconsistent_row(), solution.values()),
        (Some(1), &[0.0, 0.0][..])
    );
}

#[test]
fn unsorted_and_repeated_entries_add_up() {
    let values = [-0.5, 3.0, -0.5, 1.0, -1.0, 1.0];
    let system = Matrix::csc(2, 2, &[0u32, 3, 6], &[1u32, 0, 1, 1, 0, 1], &values).unwrap();
    let solution = Solver::new(system).unwrap().solve(&[1.0, 3.0]).unwrap();
    assert!(distance(solution.values(), &[1.0, 2.0]) < 1e-12);
}

#[test]
fn stopping_short_says_why_with_the_true_residual() {
    let mut rng = Rng::with_seed(4);
    let laplacian = matrix(&grid(30, 2.0, &mut rng), &[0.01; 900]);
    let (rhs, solver) = (
        random_vector(900, &mut rng),
        Solver::new(laplacian.view()).unwrap(),
    );
    let cut = solver.clone().max_iterations(3).solve(&rhs).unwrap();
    assert_eq!((cut.status(), cut.iterations()), (Status::PassLimit, 3));
    let residual = distance(&product(laplacian.view(), cut.values()), &rhs);
    assert!(residual < 0.5 && (cut.residual() / residual - 1.0).abs() < 1e-9);
    let floor = solver.tolerance(1e-30).solve(&rhs).unwrap();
    assert_eq!(floor.status(), Status::Stalled);
    assert!(
        floor.residual() < 1e-13 && floor.iterations() < 200,
        "{}",
        floor.iterations()
    );
}

#[test]
fn rounding_in_a_consistent_right_hand_side_is_not_called_inconsistent() {
    let mut rng = Rng::with_seed(7);
    let laplacian = matrix(&grid(30, 2.0, &mut rng), &[0.0; 900]);
    let rhs = product(laplacian.view(), &random_vector(900, &mut rng));
    let floor = Solver::new(laplacian.view())
        .unwrap()
        .tolerance(1e-30)
        .solve(&rhs)
        .unwrap();
    assert_eq!(floor.status(), Status::Stalled);
    assert!(
        floor.residual() < 1e-14 && floor.iterations() < 200,
        "{}",
        floor.iterations()
    );
}

#[test]
fn the_units_of_the_system_do_not_matter_and_bits_repeat() {
    let mut rng = Rng::with_seed(5);
    let edges = grid(20, 3.0, &mut rng);
    let rhs = product(
        matrix(&edges, &[0.0; 400]).view(),
        &random_vector(400, &mut rng),
    );
    let solve = |unit: f64| {
        let edges = edges.iter().map(|&(a, b, w)| (a, b, w * unit)).collect();
        let rhs: Vec<f64> = rhs.iter().map(|value| value * unit).collect();
        let mut solver = Solver::new(matrix(&edges, &[0.0; 400]).view()).unwrap();
        solver.solve(&rhs).unwrap().into_values()
    };
    assert_eq!(solve(1.0), solve(1.0));
    for power in [-800, 800] {
        assert!(distance(&solve(2f64.powi(power)), &solve(1.0)) < 1e-12);
    }
}

#[test]
fn single_and_double_double_precision_reach_their_own_tolerances() {
    let mut rng = Rng::with_seed(6);
    let edges = grid(40, 12.0, &mut rng);
    let laplacian = matrix(&edges, &[0.0; 1600]);
    let rhs = product(laplacian.view(), &random_vector(1600, &mut rng));
    let entries = laplacian.view().entries().map(|(i, j, v)| (i, j, v as f32));
    let single = SparseMatrix::from_triplets(1600, 1600, entries).unwrap();
    let single_rhs: Vec<f32> = rhs.iter().map(|value| *value as f32).collect();
    let solution = Solver::new(single.view())
        .unwrap()
        .solve(&single_rhs)
        .unwrap();
    let values: Vec<f64> = solution.values().iter().map(|v| f64::from(*v)).collect();
    assert!(solution.converged(), "{}", solution.residual());
    assert!(distance(&product(laplacian.view(), &values), &rhs) < 1.1e-5);

    let entries = triplets(&grid(10, 2.0, &mut rng), &[0.1; 100]);
    let wide = entries.iter().map(|&(i, j, v)| (i, j, TwoFloat::from(v)));
    let wide = SparseMatrix::from_triplets(100, 100, wide).unwrap();
    let mut residual = [TwoFloat::from(1.0); 100];
    residual[3] = TwoFloat::from(-8.0);
    let solution = Solver::new(wide.view())
        .unwrap()
        .tolerance(1e-25)
        .solve(&residual)
        .unwrap();
    for (i, j, value) in wide.view().entries() {
        residual[i] -= value * solution.values()[j];
    }
    assert!(solution.converged() && residual.iter().all(|r| r.hi().abs() < 1e-23));
}
