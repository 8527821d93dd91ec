//! The diameter bounds of section III, in closed form.

use crate::base::error::{Error, Result};

fn require(holds: bool, name: &'static str, requirement: &'static str) -> Result<()> {
    let error = Error::BadOption { name, requirement };
    holds.then_some(()).ok_or(error)
}

/// `ln(total / smallest)`, which every bound holds.
fn log_range(total: f64, smallest: f64) -> Result<f64> {
    require(
        total >= 1.0 && total.is_finite(),
        "the total of the targets",
        "finite and at least 1, in units that make each target a whole number",
    )?;
    require(
        smallest > 0.0 && smallest <= 1.0,
        "the smallest entry",
        "above 0 and at most 1, as a share of the largest entry of its row",
    )?;
    Ok(libm::log(total) - libm::log(smallest))
}

fn log_cols(cols: usize) -> Result<f64> {
    require(cols > 0, "the number of columns", "at least 1")?;
    Ok(libm::log(cols as f64))
}

/// A matrix with no zero has a scaling whose column log-factors lie within
/// `ln(total · cols / smallest)` of zero (Lemma III.2).
///
/// `total` is the sum of the row targets, in units that make every target a whole number.
/// `smallest` is the least ratio of a non-zero entry to the largest entry of its row.
///
/// # Errors
///
/// [`Error::BadOption`] unless `cols ≥ 1`, `total ≥ 1` and `0 < smallest ≤ 1`.
///
/// ```
/// let bound = matscale::paper::positive_diameter(10, 10.0, 0.1)?;
/// assert!((bound - 1000f64.ln()).abs() < 1e-12);
/// # Ok::<(), matscale::Error>(())
/// ```
pub fn positive_diameter(cols: usize, total: f64, smallest: f64) -> Result<f64> {
    Ok(log_range(total, smallest)? + log_cols(cols)?)
}

/// An exactly scalable matrix has a scaling whose column log-factors lie within
/// `(total + ½) · ln(total / smallest)` of zero (Lemma III.2).
///
/// The arguments and errors are those of [`positive_diameter`].
///
/// ```
/// let bound = matscale::paper::exact_diameter(10.0, 0.1)?;
/// assert!((bound - 10.5 * 100f64.ln()).abs() < 1e-12);
/// # Ok::<(), matscale::Error>(())
/// ```
pub fn exact_diameter(total: f64, smallest: f64) -> Result<f64> {
    Ok((total + 0.5) * log_range(total, smallest)?)
}

/// A matrix that is scalable, if only in the limit, has column log-factors within
/// `(cols / 2) · ln(cols · total / (smallest · residual))` of zero under which no column sum is further
/// than `residual` from its target (Lemma III.3).
///
/// The paper gives the order of this bound. The constant holds because narrowing every wider gap
/// between sorted log-factors to that logarithm moves no column sum by more than `residual`.
///
/// The arguments and errors are those of [`positive_diameter`], and `0 < residual ≤ 1`.
///
/// ```
/// let bound = matscale::paper::asymptotic_diameter(10, 10.0, 1.0, 1e-6)?;
/// assert!((bound - 5.0 * 1e8f64.ln()).abs() < 1e-12);
/// # Ok::<(), matscale::Error>(())
/// ```
pub fn asymptotic_diameter(cols: usize, total: f64, smallest: f64, residual: f64) -> Result<f64> {
    require(
        residual > 0.0 && residual <= 1.0,
        "the residual",
        "above 0 and at most 1",
    )?;
    let gap = positive_diameter(cols, total, smallest)? - libm::log(residual);
    Ok(0.5 * cols as f64 * gap)
}
