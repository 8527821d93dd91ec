//! Annealing: on an operator that offers it, and when a solve is stopped half way.

use std::ops::ControlFlow;

use matscale::{
    CpuOperator, Fit, Matrix, Norms, Operator, Options, Problem, Result, Solver, Status,
};

const SIZE: usize = 30;

/// Minus the squared distances between two rows of points, which spread over 100,000.
fn logs() -> Vec<f64> {
    let distance = |k: usize| (k / SIZE) as f64 - 0.6 * (k % SIZE) as f64;
    (0..SIZE * SIZE)
        .map(|k| -120.0 * distance(k).powi(2))
        .collect()
}

fn miss(scaled: &[f64], rows: &[f64], cols: &[f64]) -> f64 {
    let mut sums = [0.0; 2 * SIZE];
    for (k, entry) in scaled.iter().enumerate() {
        sums[k / SIZE] += entry;
        sums[SIZE + k % SIZE] += entry;
    }
    Norms::of(&sums, &[rows, cols].concat()).max
}

fn targets() -> (Vec<f64>, Vec<f64>) {
    let rising: Vec<f64> = (0..SIZE).map(|k| 1.0 + (k as f64).sqrt()).collect();
    (rising.iter().rev().copied().collect(), rising)
}

/// Makes its matrix afresh in each pass, at the exponents that it records.
struct Powers {
    offers: bool,
    exponents: Vec<f64>,
}

impl Powers {
    fn fitted<R>(
        &self,
        at: (&[f64], &[f64]),
        then: impl FnOnce(&mut CpuOperator<'_, f64>, &[f64], &[f64]) -> R,
    ) -> R {
        let exponent = self.exponents.last().unwrap_or(&1.0);
        let logs: Vec<f64> = logs().iter().map(|log| log * exponent).collect();
        let mut operator =
            CpuOperator::new(Matrix::dense(SIZE, SIZE, &logs).unwrap().log_valued()).unwrap();
        let (mut log_rows, mut sums) = ([0.0; SIZE], [0.0; SIZE]);
        operator
            .fit_rows(at.0, at.1, &mut log_rows, &mut sums)
            .unwrap();
        then(&mut operator, &log_rows, &sums)
    }
}

impl Operator<f64> for Powers {
    fn shape(&self) -> (usize, usize) {
        (SIZE, SIZE)
    }

    fn fit_rows(
        &mut self,
        targets: &[f64],
        x: &[f64],
        logs: &mut [f64],
        sums: &mut [f64],
    ) -> Result<()> {
        self.fitted((targets, x), |_, found_logs, found_sums| {
            logs.copy_from_slice(found_logs);
            sums.copy_from_slice(found_sums);
        });
        Ok(())
    }

    fn hessian_product(
        &mut self,
        at: &Fit<'_, f64>,
        direction: &[f64],
        product: &mut [f64],
    ) -> Result<()> {
        self.fitted((at.row_targets, at.log_col_factors), |operator, _, _| {
            operator.hessian_product(at, direction, product)
        })
    }

    fn log_spread(&mut self) -> Result<f64> {
        Ok(if self.offers { 1e5 } else { 0.0 })
    }

    fn set_exponent(&mut self, exponent: f64) -> Result<()> {
        self.exponents.push(exponent);
        Ok(())
    }
}

#[test]
fn an_operator_is_annealed_only_if_it_offers_it() {
    let (logs, (rows, cols)) = (logs(), targets());
    let matrix = Matrix::dense(SIZE, SIZE, &logs).unwrap().log_valued();
    for offers in [true, false] {
        let mut operator = Powers {
            offers,
            exponents: Vec::new(),
        };
        let mut solver = Solver::new(Options::default().max_passes(if offers { 5000 } else { 20 }));
        let go_on = |_: &_| ControlFlow::Continue(());
        let solution = solver
            .solve_operator(&mut operator, &rows, &cols, None, go_on)
            .unwrap();
        assert_eq!(operator.exponents.last(), offers.then_some(&1.0));
        assert!(operator.exponents.is_sorted());
        assert_eq!(solution.converged(), offers);
        assert_eq!(
            miss(&solution.scaled_dense(&matrix).unwrap(), &rows, &cols) <= 1e-9,
            offers
        );
    }
}

#[test]
fn a_solve_that_is_stopped_in_a_stage_answers_the_problem_that_was_asked() {
    let (logs, (rows, cols)) = (logs(), targets());
    let matrix = Matrix::dense(SIZE, SIZE, &logs).unwrap().log_valued();
    let problem = Problem::new(matrix).row_targets(&rows).col_targets(&cols);
    for limit in [3, 10, 30] {
        let mut solver = Solver::new(Options::default().max_passes(limit));
        let solution = solver.solve(&problem).unwrap();
        let (report, scaled) = (solution.report(), solution.scaled_dense(&matrix).unwrap());
        assert!(
            report.status == Status::PassLimit && report.passes <= limit,
            "{report:?}"
        );
        assert!((miss(&scaled, &rows, &cols) / report.error.max - 1.0).abs() < 1e-6);
        let fitted =
            |(row, target): (&[f64], &f64)| (row.iter().sum::<f64>() / target - 1.0).abs() < 1e-9;
        assert!(scaled.chunks(SIZE).zip(&rows).all(fitted));
    }
}
