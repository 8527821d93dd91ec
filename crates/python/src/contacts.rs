//! Balancing a contact map: its pixels in a file, here or on workers.

use matscale::contacts::{
    self, Balancing, Contacts, Draw, Flaw, Pixel, PixelSource, Question, Scope, Sweeps,
};
use matscale::{Error, Fault};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Object};
use crate::call::Call;
use crate::columns::Column;
use crate::errors::OrRaise;
use crate::operator::ask;
use crate::threads;

/// The second bins, the counts, and what to tell how far a sweep has come.
#[derive(FromPyObject)]
struct Source(Column, Column, Option<Py<PyAny>>);

impl PixelSource for Source {
    fn read(&self, first: usize, bins: &mut [u32], counts: &mut [f64]) -> matscale::Result<()> {
        let outcome = self
            .0
            .read(first, bins)
            .and_then(|()| self.1.read(first, counts));
        outcome.map_err(|error| Fault::new(error).into())
    }

    fn proceed(&self, share: f64) -> matscale::Result<()> {
        Python::attach(|py| {
            py.check_signals()?;
            (self.2.as_ref()).map_or(Ok(()), |tell| tell.call1(py, (share,)).map(drop))
        })
        .map_err(|error| Fault::new(error).into())
    }
}

/// The chromosomes' starts, whether to balance only cis or only trans, and the ignored diagonals.
#[derive(FromPyObject)]
struct StatedScope(Vec<usize>, Option<bool>, usize);

impl StatedScope {
    fn read(self) -> PyResult<Scope> {
        let contacts = match self.1 {
            Some(true) => Contacts::Cis,
            Some(false) => Contacts::Trans,
            None => Contacts::All,
        };
        Scope::new(self.0, contacts, self.2).or_raise()
    }
}

/// Raises the library's error in the words of a cooler file.
fn in_pixels<V>(outcome: matscale::Result<V>) -> PyResult<V> {
    Err(PyValueError::new_err(match outcome {
        Err(Error::IndexOutOfRange {
            position, limit, ..
        }) => format!("pixel {position} has a bin2_id outside 0..{limit}"),
        Err(Error::BadEntry {
            row, col, value, ..
        }) => format!(
            "the pixel of bins {row} and {col} has the count {value}; counts must be finite and \
             not negative"
        ),
        other => return other.or_raise(),
    }))
}

/// The pixels of a map, or a worker's part of them.
#[pyclass(module = "matscale._core")]
pub struct ContactMap(contacts::ContactMap<Source>);

#[pymethods]
impl ContactMap {
    /// `rows` has the first bin and the starts from there on; `limits` the bytes and the threads.
    #[new]
    fn new(
        source: Source,
        scope: StatedScope,
        rows: (usize, Object<'_>),
        limits: (usize, usize),
    ) -> PyResult<Self> {
        let rows = (rows.0, arrays::slice::<i64>(&rows.1)?);
        let map = contacts::ContactMap::new(source, scope.read()?, rows).or_raise()?;
        Ok(Self(map.max_memory(limits.0).threads(limits.1)))
    }

    /// Each bin's number of pixels and their sum, in one flat array.
    fn survey<'py>(&mut self, py: Python<'py>) -> PyResult<Object<'py>> {
        let survey = in_pixels(threads::detached(py, || self.0.survey()))?;
        Ok(arrays::moved(py, survey.into_flattened()))
    }

    /// The product, and the drawn pixels in one flat array. `draw` is whether to draw a few, or
    /// marks the bins whose pixels are wanted.
    fn multiply<'py>(
        &mut self,
        bins: &Object<'py>,
        input: &Object<'py>,
        draw: &Object<'py>,
    ) -> PyResult<(Object<'py>, Object<'py>)> {
        let draw = match draw.cast::<pyo3::types::PyBool>() {
            Ok(few) if few.is_true() => Draw::Few,
            Ok(_) => Draw::Nothing,
            Err(_) => Draw::Touching(arrays::slice(draw)?),
        };
        let question = Question::new(arrays::slice(bins)?, arrays::slice(input)?, draw);
        let (py, mut product) = (bins.py(), vec![0.0; question.bins.len()]);
        let drawn = in_pixels(threads::detached(py, || {
            self.0.multiply(&question, &mut product)
        }))?;
        let flat = drawn
            .iter()
            .flat_map(|&(a, b, count)| [a.into(), b.into(), count]);
        Ok((
            arrays::moved(py, product),
            arrays::moved(py, flat.collect()),
        ))
    }
}

/// A Python object with the methods of a [`ContactMap`], for all the parts, and a `scope`.
struct Remote(Py<PyAny>, Scope);

impl Sweeps for Remote {
    fn scope(&self) -> &Scope {
        &self.1
    }

    fn survey(&mut self) -> matscale::Result<Vec<[f64; 2]>> {
        ask(&self.0, |parts| {
            let flat = parts.call_method0("survey")?;
            Ok(arrays::slice(&flat)?.as_chunks().0.to_vec())
        })
    }

    fn multiply(
        &mut self,
        question: &Question<'_>,
        out: &mut [f64],
    ) -> matscale::Result<Vec<Pixel>> {
        ask(&self.0, |parts| {
            let py = parts.py();
            let draw = match question.draw {
                Draw::Touching(marks) => arrays::copied(py, marks),
                other => pyo3::IntoPyObjectExt::into_bound_py_any(matches!(other, Draw::Few), py)?,
            };
            let (bins, input) = (
                arrays::copied(py, question.bins),
                arrays::copied(py, question.input),
            );
            let answer = parts.call_method1("multiply", (bins, input, draw))?;
            let product = answer.get_item(0)?;
            let product = arrays::slice(&product)?;
            if product.len() != out.len() {
                return Err(PyValueError::new_err("a part has changed its bins"));
            }
            out.copy_from_slice(product);
            let flat = answer.get_item(1)?;
            let pixels = arrays::slice::<f64>(&flat)?.as_chunks().0.iter();
            Ok(pixels
                .map(|&[a, b, count]| (a as u32, b as u32, count))
                .collect())
        })
    }
}

/// The fields of a [`Balancing`].
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Job<'py> {
    mad_max: f64,
    min_nnz: f64,
    min_count: f64,
    blacklist: Vec<usize>,
    start: Option<Object<'py>>,
    variance: f64,
    rescale: bool,
    mask_infeasible: bool,
    max_copy: usize,
}

impl Job<'_> {
    fn read(self) -> PyResult<Balancing> {
        let mut job = Balancing::default();
        (job.mad_max, job.min_nnz, job.min_count) = (self.mad_max, self.min_nnz, self.min_count);
        job.start = arrays::optional(self.start.as_ref())?.map(<[f64]>::to_vec);
        (job.blacklist, job.variance, job.rescale) = (self.blacklist, self.variance, self.rescale);
        (job.mask_infeasible, job.max_copy) = (self.mask_infeasible, self.max_copy);
        Ok(job)
    }
}

/// A flaw's kind, its bins, and their partners if it is infeasible.
type StatedFlaw = (&'static str, Vec<usize>, Vec<usize>);

/// The weights, the scales, the variances and the flaw.
#[pyfunction]
pub fn balance_contacts<'py>(
    map: &Object<'py>,
    job: Job<'py>,
    options: &Bound<'py, PyDict>,
) -> PyResult<(Object<'py>, Object<'py>, Object<'py>, Option<StatedFlaw>)> {
    let (py, job, mut call) = (map.py(), job.read()?, Call::new(options)?);
    let mut solve = |map: &mut (dyn Sweeps + Send)| {
        in_pixels(call.run(py, None, |solver, watch| {
            job.solve_observed(map, solver, |passes, error| watch.see(passes, error))
        })?)
    };
    let balanced = match map.cast::<ContactMap>() {
        Ok(local) => solve(&mut local.try_borrow_mut()?.0),
        Err(_) => {
            let scope = map.getattr("scope")?.extract::<StatedScope>()?.read()?;
            solve(&mut Remote(map.clone().unbind(), scope))
        }
    }?;
    let flaw = match balanced.flaw {
        Some(Flaw::Infeasible { members, partners }) => Some(("infeasible", members, partners)),
        Some(Flaw::Runaway(bins)) => Some(("runaway", bins, Vec::new())),
        Some(Flaw::Masked(bins)) => Some(("masked", bins, Vec::new())),
        _ => None,
    };
    let [weights, scales, variances] = [balanced.weights, balanced.scales, balanced.variances]
        .map(|values| arrays::moved(py, values));
    Ok((weights, scales, variances, flaw))
}
