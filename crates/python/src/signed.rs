//! The jobs on a matrix whose entries have signs: equilibration and balancing.

use matscale::balance::Balancing;
use matscale::equilibrate::{Equilibration, Rescaled, Rescaling};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Float, Object, by_precision};
use crate::call::Call;
use crate::errors::OrRaise;
use crate::report::Report;
use crate::scale::indices;

type Apply = dyn for<'py> Fn(&Object<'py>) -> PyResult<Object<'py>> + Send + Sync;

/// The factors of an equilibration or a balancing.
#[pyclass(frozen, module = "matscale._core")]
pub struct SignedFactors(Box<Apply>);

#[pymethods]
impl SignedFactors {
    /// The scaled values of the matrix, or of its real or imaginary part.
    fn apply<'py>(&self, data: &Object<'py>) -> PyResult<Object<'py>> {
        self.0(data)
    }
}

type Outcome<'py> = PyResult<(Report, SignedFactors, Vec<Object<'py>>)>;

/// Runs `job`. `vectors` gives the arrays that its answer is known by.
fn run<'py, T: Float, R>(
    py: Python<'py>,
    job: R,
    options: &Bound<'py, PyDict>,
    vectors: impl FnOnce(&R::Answer) -> Vec<Object<'py>>,
) -> Outcome<'py>
where
    R: Rescaling<T, Answer: Send + Sync + 'static> + Sync,
{
    let mut call = Call::new(options)?.work(job.work());
    let found = call
        .run(py, None, |solver, watch| {
            job.run(solver, |passes, error| watch.see(passes, error))
        })?
        .or_raise()?;
    let (report, vectors) = (call.report(found.report()), vectors(&found));
    let factors = SignedFactors(Box::new(move |data| {
        arrays::values_like(data, false, |matrix, out| found.write_scaled(matrix, out))
    }));
    Ok((report, factors, vectors))
}

/// Equilibrates a matrix in the `p`-norm, or else by a matching. The arrays are the row and the column
/// factors, and then each row's column or −1.
#[pyfunction]
pub fn equilibrate<'py>(
    data: &Object<'py>,
    p: Option<f64>,
    symmetric: bool,
    pow2: bool,
    options: &Bound<'py, PyDict>,
) -> Outcome<'py> {
    fn solve<'py, T: Float>(
        data: &Object<'py>,
        p: Option<f64>,
        symmetric: bool,
        pow2: bool,
        options: &Bound<'py, PyDict>,
    ) -> Outcome<'py> {
        let (py, matrix) = (data.py(), arrays::matrix::<T>(data, false)?);
        let job = p.map_or(Equilibration::by_matching(matrix), |p| {
            Equilibration::new(matrix, p)
        });
        run(
            py,
            job.symmetric(symmetric).powers_of_two(pow2),
            options,
            |found| {
                let factors =
                    [found.row_factors(), found.col_factors()].map(|side| arrays::copied(py, side));
                let column = |col: &Option<usize>| col.map_or(-1, |col| col as isize);
                let matching = found
                    .matching()
                    .map(|all| arrays::copied(py, &Vec::from_iter(all.iter().map(column))));
                factors.into_iter().chain(matching).collect()
            },
        )
    }
    by_precision!(data, solve(data, p, symmetric, pow2, options))
}

/// Balances a matrix. The arrays are the log-factors and each line's block.
#[pyfunction]
pub fn balance<'py>(
    data: &Object<'py>,
    p: f64,
    within_blocks: bool,
    for_eigenvectors: bool,
    pow2: bool,
    options: &Bound<'py, PyDict>,
) -> Outcome<'py> {
    fn solve<'py, T: Float>(
        data: &Object<'py>,
        p: f64,
        within_blocks: bool,
        for_eigenvectors: bool,
        pow2: bool,
        options: &Bound<'py, PyDict>,
    ) -> Outcome<'py> {
        let (py, matrix) = (data.py(), arrays::matrix::<T>(data, false)?);
        let job = Balancing::new(matrix, p)
            .within_blocks(within_blocks)
            .for_eigenvectors(for_eigenvectors)
            .powers_of_two(pow2);
        run(py, job, options, |found| {
            let blocks = (0..matrix.rows()).map(|line| found.block(line));
            vec![arrays::copied(py, found.log_factors()), indices(py, blocks)]
        })
    }
    by_precision!(
        data,
        solve(data, p, within_blocks, for_eigenvectors, pow2, options)
    )
}
