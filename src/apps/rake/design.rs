//! From records or a table, and margins, to checked cells: all that the zones share.

use alloc::vec;
use alloc::vec::Vec;

use super::cells::{Cells, Placement, Walker, group_totals};
use super::error::{Error, require};
use super::input::{MISSING, Margin, Missing, Variable};
use super::merge::{Column, Groups, merge};
use super::names::{Listing, Names};
use super::problem::Raking;
use crate::base::error::{Number, check_capacity, check_length};

/// Records, levels and categories are numbered in 32 bits, with room for two such lists in one.
const CAPACITY: usize = i32::MAX as usize;

/// Two margins that share variables, and so the total of each combination of those.
pub(super) struct Overlap {
    pub margins: [usize; 2],
    pub variables: Vec<usize>,
    /// The combination of each category of the first margin, and then of the second.
    pub groups: Groups,
}

pub(super) struct Design<'a> {
    pub names: Names,
    pub cells: Cells<'a>,
    /// Each record's cell; `None` for a table.
    pub cell_of: Option<Vec<u32>>,
    /// For each margin, the category of each of its targets.
    pub lines: Vec<Vec<u32>>,
    /// The seeds' sum in each category.
    pub before: Vec<f64>,
    /// How many records were dropped or kept for a missing value.
    pub incomplete: usize,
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
        };
        let mut lines = Vec::new();
        for margin in &problem.margins {
            let (listing, categories) = list(margin, &problem.variables)?;
            names.margins.push(listing);
            lines.push(categories);
        }
        let (mut cell_of, mut incomplete) = (None, 0);
        let cells = match problem.seeds.filter(|_| problem.is_table) {
            Some(seeds) => table(problem, seeds)?,
            None => {
                let (cells, groups);
                (cells, groups, incomplete) = records(problem, &names)?;
                cell_of = Some(groups);
                cells
            }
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
            cell_of,
            lines,
            before,
            incomplete,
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
                if !variables.is_empty() {
                    let columns = with_levels(&columns, &variables, &self.names.variables);
                    found.push(Overlap {
                        margins: [first, second],
                        groups: merge(a.count + b.count, &columns),
                        variables,
                    });
                }
            }
        }
        found
    }
}

#[inline]
fn with_levels<'c>(
    columns: &'c [Vec<u32>],
    which: &[usize],
    variables: &[Variable<'_>],
) -> Vec<Column<'c>> {
    let levels = which.iter().map(|&variable| variables[variable].levels);
    columns.iter().map(|codes| &codes[..]).zip(levels).collect()
}

#[inline]
fn pick(codes: &[u32], items: &[u32]) -> Vec<u32> {
    items.iter().map(|&item| codes[item as usize]).collect()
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
        });
        start += count;
    }
    Ok(Cells {
        seeds: seeds.into(),
        run: shape.get(last).map_or(1, |&size| size.max(1)),
        margins,
    })
}

/// The cells of records, each record's cell, and the count of records that lack a value.
#[inline]
fn records(
    problem: &Raking<'_>,
    names: &Names,
) -> Result<(Cells<'static>, Vec<u32>, usize), Error> {
    let variables = &problem.variables;
    let count = (variables.first().map(|variable| variable.codes.len()))
        .or(problem.seeds.map(<[f64]>::len))
        .unwrap_or(0);
    check_capacity("the index of records", count, CAPACITY)?;
    problem.seeds.map_or(Ok(()), |s| check_seeds(s, count))?;
    let mut columns = Vec::new();
    for (place, variable) in variables.iter().enumerate() {
        check_length("a variable's codes", count, variable.codes.len())?;
        check_codes("a variable's codes", variable.codes, variable.levels)?;
        if names.margins.iter().any(|m| m.variables.contains(&place)) {
            columns.push((variable.codes, variable.levels));
        }
    }
    let groups = merge(count, &columns);
    let mut seeds = group_totals(&groups, problem.seeds);
    let mut lacking = vec![false; seeds.len()];
    let (mut margins, mut start) = (Vec::new(), 0);
    for (margin, listing) in names.margins.iter().enumerate() {
        let mut firsts = look_up(listing, variables, &groups.firsts);
        let mut size = listing.count;
        for (cell, category) in firsts.iter_mut().enumerate() {
            if (*category as usize) < listing.count {
                continue;
            }
            let record = groups.firsts[cell] as usize;
            let pairs = (listing.variables.iter()).map(|&v| (v, variables[v].codes[record]));
            let Some((absent, _)) = pairs.clone().find(|pair| pair.1 == MISSING) else {
                return Err(Error::Unlisted {
                    record,
                    margin,
                    category: names.describe(pairs),
                });
            };
            match problem.missing {
                Missing::Refuse => {
                    let variable = variables[absent].name.clone();
                    return Err(Error::Missing { record, variable });
                }
                Missing::Drop if listing.count > 0 => (seeds[cell], *category) = (0.0, 0),
                _ => (size, *category) = (listing.count + 1, listing.count as u32),
            }
            lacking[cell] = true;
        }
        margins.push(Placement {
            firsts,
            step: 0,
            span: start..start + size,
        });
        start += size;
    }
    let incomplete = match lacking.contains(&true) {
        true => groups.of.iter().filter(|&&c| lacking[c as usize]).count(),
        false => 0,
    };
    let cells = Cells {
        seeds: seeds.into(),
        run: 1,
        margins,
    };
    Ok((cells, groups.of, incomplete))
}

/// The category of each of these records, or a number past the listed ones.
#[inline]
fn look_up(listing: &Listing, variables: &[Variable<'_>], records: &[u32]) -> Vec<u32> {
    if let [only] = listing.variables[..] {
        let Variable { codes, levels, .. } = variables[only];
        let slot = |level: u32| levels.min(level as usize);
        let mut categories = vec![MISSING; levels + 1];
        (listing.levels[0].iter().zip(0..)).for_each(|(&level, c)| categories[slot(level)] = c);
        let category = |&record: &u32| categories[slot(codes[record as usize])];
        return records.iter().map(category).collect();
    }
    // The categories come first, so the groups that they start have their numbers.
    let joined = |(&variable, levels): (&usize, &Vec<u32>)| {
        [&levels[..], &pick(variables[variable].codes, records)].concat()
    };
    let columns: Vec<_> = (listing.variables.iter().zip(&listing.levels).map(joined)).collect();
    let columns = with_levels(&columns, &listing.variables, variables);
    let mut categories = merge(listing.count + records.len(), &columns).of;
    categories.drain(..listing.count);
    categories
}
