//! From records or a table, and margins, to checked cells: all that the zones share.

use alloc::vec;
use alloc::vec::Vec;

use super::cells::{Cells, Placement, Walker, group_totals};
use super::error::{Error, require};
use super::input::{MISSING, Margin, Missing, Variable};
use super::merge::{Groups, merge, pick, with_levels};
use super::names::{Listing, Names};
use super::placing::place;
use super::problem::Raking;
use super::units::{Intake, Records};
use crate::base::error::{Number, check_capacity, check_length};
use crate::base::memory::check_arrays;

/// Records, levels and categories are numbered in 32 bits, with room for two such lists in one.
const CAPACITY: usize = i32::MAX as usize;
/// The bytes that a zone keeps for each category.
pub(super) const CATEGORY_BYTES: usize = 4 * size_of::<f64>();

/// Two margins that add up the same thing and share variables, and so the total of each combination of those.
pub(super) struct Overlap {
    pub margins: [usize; 2],
    pub variables: Vec<usize>,
    /// The combination of each category of the first margin, and then of the second.
    pub groups: Groups,
}

pub(super) struct Design<'a> {
    pub names: Names,
    pub cells: Cells<'a>,
    /// What became of the records; empty for a table.
    pub intake: Intake,
    /// For each margin, the category of each of its targets.
    pub lines: Vec<Vec<u32>>,
    /// The seeds' sum in each category.
    pub before: Vec<f64>,
}

impl<'a> Design<'a> {
    #[inline]
    pub fn new(problem: &Raking<'a>, threads: usize) -> Result<Self, Error> {
        let owned = |variable: &Variable<'_>| Variable {
            name: variable.name.clone(),
            labels: variable.labels.clone(),
            levels: variable.levels,
            codes: &[],
        };
        let mut names = Names {
            variables: problem.variables.iter().map(owned).collect(),
            margins: Vec::new(),
            within: problem.within,
            has_clusters: problem.clusters.is_some(),
        };
        let mut lines = Vec::new();
        for margin in &problem.margins {
            let (listing, categories) = list(margin, &problem.variables)?;
            names.margins.push(listing);
            lines.push(categories);
        }
        let (cells, intake) = match problem.seeds.filter(|_| problem.is_table) {
            Some(seeds) => (table(problem, seeds)?, Intake::default()),
            None => records(problem, &mut names)?,
        };
        let mut before = vec![0.0; cells.categories()];
        // The state is never touched, so it takes no memory.
        let unused = &mut vec![0.0; cells.len()];
        Walker::new(&cells, threads).pass(&cells, unused, &mut before, |block| {
            cells.collect(block.first, block.seeds, block.results);
        });
        Ok(Self {
            names,
            cells,
            intake,
            lines,
            before,
        })
    }

    /// Every pair of margins that share a variable.
    #[inline]
    pub fn overlaps(&self) -> Vec<Overlap> {
        let (listings, mut found) = (&self.names.margins, Vec::new());
        for (second, b) in listings.iter().enumerate() {
            for (first, a) in listings[..second].iter().enumerate() {
                let (mut variables, mut columns) = (Vec::new(), Vec::new());
                for (&variable, levels) in a.variables.iter().zip(&a.levels) {
                    if let Some(place) = b.variables.iter().position(|&v| v == variable) {
                        variables.push(variable);
                        columns.push([&levels[..], &b.levels[place]].concat());
                    }
                }
                if !variables.is_empty() && a.counts_like(b) {
                    let columns = with_levels(&columns, &variables, &self.names.variables);
                    found.push(Overlap {
                        margins: [first, second],
                        groups: merge(a.len() + b.len(), &columns),
                        variables,
                    });
                }
            }
        }
        found
    }
}

/// Refuses a code that is neither a level nor [`MISSING`].
#[inline]
fn check_codes(what: &'static str, codes: &[u32], levels: usize) -> crate::Result<()> {
    check_capacity("the index of levels", levels, CAPACITY)?;
    let unusable = |code: &u32| code.wrapping_add(1) > levels as u32;
    if !codes.iter().fold(false, |any, code| any | unusable(code)) {
        return Ok(());
    }
    let index = codes.iter().position(unusable).unwrap_or(0);
    let value = Number::new(f64::from(codes[index]));
    Err(crate::Error::BadValue { what, index, value })
}

/// The first value that is negative or not finite, or that brings the total past the largest float.
#[inline]
pub(super) fn first_unusable(values: &[f64]) -> Option<usize> {
    let size = |value: f64, _| if value < 0.0 { f64::NAN } else { value };
    if crate::base::vector::reduce(values, values, size, |a, b| a + b).is_finite() {
        return None;
    }
    let mut total = 0.0;
    let found = values.iter().position(|&value| {
        total += size(value, 0.0);
        !total.is_finite()
    });
    found.or(Some(values.len() - 1))
}

#[inline]
fn check_seeds(seeds: &[f64], count: usize) -> Result<(), Error> {
    check_length("the seeds", count, seeds.len())?;
    first_unusable(seeds).map_or(Ok(()), |record| {
        let value = Number::new(seeds[record]);
        Err(Error::BadSeed { record, value })
    })
}

/// A margin's categories, and the category of each of its targets.
#[inline]
fn list(margin: &Margin<'_>, variables: &[Variable<'_>]) -> Result<(Listing, Vec<u32>), Error> {
    let (which, len) = (margin.variables, margin.targets.len());
    let usable = |(k, v): (usize, &usize)| *v < variables.len() && !which[..k].contains(v);
    let rule = "among the problem's variables, and named once each";
    require(
        which.iter().enumerate().all(usable),
        "a margin's variables",
        rule,
    )?;
    check_capacity("the index of categories", len, CAPACITY)?;
    let sizes = which.iter().map(|&variable| variables[variable].levels);
    let listing = |levels, count| Listing {
        variables: which.to_vec(),
        levels,
        count,
        kept: 0,
        shared: Vec::new(),
        copies: 1,
        sum: margin.sum.map(|(name, _)| name.into()),
        per_cluster: margin.per_cluster,
        is_exact: margin.is_exact(),
    };
    let Some(given) = margin.levels else {
        let count = sizes.clone().fold(1, usize::saturating_mul);
        check_length("a margin's targets", count, len)?;
        let mut stride = len;
        let digits = |size: usize| {
            stride /= size.max(1);
            let once = (0..size as u32).flat_map(|level| core::iter::repeat_n(level, stride));
            once.cycle().take(len).collect()
        };
        return Ok((
            listing(sizes.map(digits).collect(), len),
            (0..len as u32).collect(),
        ));
    };
    check_length("a margin's levels", len * which.len(), given.len())?;
    let column = |k| given.iter().skip(k).step_by(which.len()).copied().collect();
    let columns: Vec<Vec<u32>> = (0..which.len()).map(column).collect();
    for (codes, size) in columns.iter().zip(sizes) {
        check_codes("a margin's levels of one variable", codes, size)?;
    }
    let groups = merge(len, &with_levels(&columns, which, variables));
    let levels = columns.iter().map(|codes| pick(codes, &groups.firsts));
    Ok((listing(levels.collect(), groups.firsts.len()), groups.of))
}

/// The cells of a table, whose last axis makes the runs.
#[inline]
fn table<'a>(problem: &Raking<'_>, seeds: &'a [f64]) -> Result<Cells<'a>, Error> {
    let shape: Vec<usize> = problem.variables.iter().map(|axis| axis.levels).collect();
    check_seeds(
        seeds,
        shape.iter().fold(1, |n, &size| size.saturating_mul(n)),
    )?;
    let last = shape.iter().rposition(|&size| size > 1).unwrap_or(0);
    let (mut margins, mut start) = (Vec::new(), 0);
    for margin in &problem.margins {
        let rule = "given for every combination of levels, not as long tables";
        require(margin.levels.is_none(), "a table's margins", rule)?;
        let (mut strides, mut count) = (vec![0; shape.len()], 1);
        for &axis in margin.variables.iter().rev() {
            strides[axis] = count;
            count *= shape[axis];
        }
        let mut firsts = vec![0; seeds.len().min(1)];
        for (&size, &stride) in shape[..last].iter().zip(&strides) {
            let along = |first: &u32| {
                let first = *first;
                (0..size).map(move |level| first + (level * stride) as u32)
            };
            firsts = firsts.iter().flat_map(along).collect();
        }
        margins.push(Placement {
            firsts,
            step: strides.get(last).copied().unwrap_or(0),
            span: start..start + count,
            amounts: None,
        });
        start += count;
    }
    let run = shape.get(last).map_or(1, |&size| size.max(1));
    Ok(Cells::merged(seeds.into(), run, margins))
}

/// The cells of records, and what became of each.
#[inline]
fn records(problem: &Raking<'_>, names: &mut Names) -> Result<(Cells<'static>, Intake), Error> {
    let (variables, count) = (&problem.variables, problem.count());
    check_capacity("the index of records", count, CAPACITY)?;
    problem.seeds.map_or(Ok(()), |s| check_seeds(s, count))?;
    let mut columns = Vec::new();
    for (place, variable) in variables.iter().enumerate() {
        check_length("a variable's codes", count, variable.codes.len())?;
        check_codes("a variable's codes", variable.codes, variable.levels)?;
        if names.within == Some(place) || names.margins.iter().any(|m| m.variables.contains(&place))
        {
            columns.push((variable.codes, variable.levels));
        }
    }
    let kinds = merge(count, &columns);
    if let Some(within) = names.within {
        let mut levels = pick(variables[within].codes, &kinds.firsts);
        levels.retain(|&level| level != MISSING);
        let present = merge(levels.len(), &[(&levels, variables[within].levels)]);
        let levels = pick(&levels, &present.firsts);
        for listing in (names.margins.iter_mut()).filter(|it| !it.variables.contains(&within)) {
            repeat_in_groups(listing, within, &levels)?;
        }
    }
    let placed = place(variables, &kinds.firsts, problem.missing, names)?;
    let usable = count == 0 || names.margins.iter().all(|listing| listing.len() > 0);
    require(usable, "a margin's targets", "at least one")?;
    if problem.needs_single_cells() {
        let records = Records {
            problem,
            names,
            kind_of: &kinds.of,
            placed: &placed,
        };
        return records.cells();
    }
    let mut seeds = group_totals(&kinds, problem.seeds);
    let mut intake = Intake::default();
    if placed.lacking.contains(&true) {
        intake.incomplete = (kinds.of.iter().filter(|&&k| placed.lacking[k as usize])).count();
        let lacking = seeds.iter_mut().zip(&placed.lacking).filter(|pair| *pair.1);
        (lacking.filter(|_| problem.missing == Missing::Drop)).for_each(|pair| *pair.0 = 0.0);
    }
    let (mut margins, mut start) = (Vec::new(), 0);
    for (mut firsts, listing) in placed.categories.into_iter().zip(&names.margins) {
        (firsts.iter_mut()).for_each(|k| *k = if *k == MISSING { 0 } else { *k });
        margins.push(Placement {
            firsts,
            step: 0,
            span: start..start + listing.len(),
            amounts: None,
        });
        start += listing.len();
    }
    intake.cell_of = kinds.of;
    Ok((Cells::merged(seeds.into(), 1, margins), intake))
}

/// Gives a margin its categories once for each of these `levels` of the variable `within`.
#[inline]
fn repeat_in_groups(listing: &mut Listing, within: usize, levels: &[u32]) -> Result<(), Error> {
    let count = listing.count.saturating_mul(levels.len());
    check_capacity("the index of categories", count, CAPACITY)?;
    let bytes = size_of::<u32>() * listing.variables.len() + CATEGORY_BYTES;
    check_arrays("a margin for each group", &[(count, bytes)])?;
    (listing.levels.iter_mut()).for_each(|own| *own = own.repeat(levels.len()));
    let each = |&level: &u32| core::iter::repeat_n(level, listing.count);
    let groups = levels.iter().flat_map(each).collect();
    listing.levels.insert(0, groups);
    listing.variables.insert(0, within);
    (listing.count, listing.copies) = (count, levels.len());
    Ok(())
}
