//! The lines that have a weight. A solve sees no others, so padding costs nothing and changes
//! nothing; this module translates between the caller's places and the solve's.

use alloc::borrow::Cow;
use alloc::vec;
use alloc::vec::Vec;

use crate::base::error::{Axis, Error};
use crate::base::float::Real;
use crate::matrix::Matrix;
use crate::solver::Report;

/// The sources, or the targets, that take part.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Lines {
    /// How many the caller gave.
    pub given: usize,
    /// The caller's place of each that is kept, rising; `None` if all are.
    pub kept: Option<Vec<usize>>,
}

/// The sources, then the targets.
#[derive(Clone, Debug)]
pub(super) struct Support(pub [Lines; 2]);

impl Lines {
    pub(super) fn all(given: usize) -> Self {
        Self { given, kept: None }
    }

    pub(super) fn weighted<T: Real>(weights: &[T]) -> Self {
        let places = (0..weights.len()).filter(|&place| weights[place] > T::zero());
        Self {
            given: weights.len(),
            kept: weights.contains(&T::zero()).then(|| places.collect()),
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.kept.as_ref().map_or(self.given, Vec::len)
    }

    /// The caller's place of a kept line.
    #[inline]
    pub(super) fn place(&self, line: usize) -> usize {
        self.kept.as_ref().map_or(line, |kept| kept[line])
    }

    #[inline]
    pub(super) fn places(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).map(|line| self.place(line))
    }

    /// The kept line at the caller's `place`, if there is one.
    #[inline]
    pub(super) fn line(&self, place: usize) -> Option<usize> {
        let search = |kept: &Vec<usize>| kept.binary_search(&place).ok();
        self.kept.as_ref().map_or(Some(place), search)
    }

    /// The values of the kept lines, from `width` values for each given one.
    pub(super) fn gather<'v, V: Copy>(&self, values: &'v [V], width: usize) -> Cow<'v, [V]> {
        let Some(kept) = &self.kept else {
            return values.into();
        };
        let mut gathered = Vec::with_capacity(kept.len() * width);
        for place in kept {
            gathered.extend_from_slice(&values[place * width..][..width]);
        }
        gathered.into()
    }

    /// The reverse of [`Lines::gather`], with `filler` for the lines that were left out.
    pub(super) fn scatter<V: Copy>(&self, values: Vec<V>, width: usize, filler: V) -> Vec<V> {
        let Some(kept) = &self.kept else {
            return values;
        };
        let mut all = vec![filler; self.given * width];
        for (place, line) in kept.iter().zip(values.chunks(width.max(1))) {
            all[place * width..][..width].copy_from_slice(line);
        }
        all
    }
}

impl Support {
    #[inline]
    pub(super) fn shape(&self) -> (usize, usize) {
        (self.0[0].len(), self.0[1].len())
    }

    #[inline]
    fn side(&self, axis: Axis) -> &Lines {
        &self.0[usize::from(axis == Axis::Cols)]
    }

    /// Puts the caller's places in an error of the solve.
    #[inline]
    pub(super) fn restate(&self, mut error: Error) -> Error {
        match &mut error {
            Error::BadEntry { row, col, .. } | Error::Overflow { row, col, .. } => {
                (*row, *col) = (self.0[0].place(*row), self.0[1].place(*col));
            }
            Error::EmptyLine { axis, index, .. } => *index = self.side(*axis).place(*index),
            _ => {}
        }
        error
    }

    /// Puts the caller's shape and places in a report of the solve. A certificate names every
    /// partner that `costs` allows, so those without a weight come back.
    pub(super) fn restate_report<T: Real>(
        &self,
        report: &mut Report,
        costs: Option<Matrix<'_, T>>,
    ) {
        (report.rows, report.cols) = (self.0[0].given, self.0[1].given);
        for line in &mut report.gave_way {
            line.index = self.side(line.axis).place(line.index);
        }
        let Some(certificate) = &mut report.certificate else {
            return;
        };
        let (own, other) = (certificate.side, certificate.side.other());
        let mut is_member = vec![false; self.side(own).given];
        for member in &mut certificate.members {
            *member = self.side(own).place(*member);
            is_member[*member] = true;
        }
        let Some(costs) = costs else {
            certificate.partners = (0..self.side(other).given).collect();
            return;
        };
        let mut is_partner = vec![false; self.side(other).given];
        let costs = match own {
            Axis::Rows => costs,
            Axis::Cols => costs.transpose(),
        };
        for (line, partner, cost) in costs.entries() {
            is_partner[partner] |= is_member[line] && cost.is_finite();
        }
        certificate.partners = (0..is_partner.len()).filter(|&k| is_partner[k]).collect();
    }
}
