//! A map that is read in pieces. As many as fit stay in memory; each sweep reads the others again.
//!
//! A thread takes every so-many-th piece, and sweeps it while it is fresh from decoding. So the
//! results depend on the threads and the pieces, but not on which pieces were kept.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::sweeps::{Contacts, Draw, Pixel, Question, Scope, Sweeps};
use crate::base::error::{Error, Result, check_length};
use crate::kernel::threads;
use crate::matrix::{Indices, SparseIndex};
use crate::symmetric::{Band, Cell, DROPPED, gather_sums, load_cells};

/// The fewest and the most pixels in a piece. Short pieces decode the blocks at their ends twice;
/// long ones need more scratch space, and share out less evenly.
const PIECE: [usize; 2] = [1 << 15, 1 << 19];
/// The pieces that a thread takes before the source may interrupt.
const TURN: usize = 16;
/// What a thread needs for each pixel of a piece: the source's bytes, their values, and a band.
const SCRATCH_BYTES: usize = 32;
/// What balancing needs for each bin that has pixels, beside the threads' cells. It includes what
/// an allocator keeps of the pattern's examination.
const BIN_BYTES: usize = 600;
/// The pixels that [`Draw::Few`] takes from a row, beside its first. With fewer, the sample more
/// often has a flaw that the map has not, which costs a sweep.
const DRAWS: usize = 3;

/// Where the pixels are stored, in order of their first bin.
pub trait PixelSource: Sync {
    /// Writes the second bin and the count of each pixel from place `first` on.
    fn read(&self, first: usize, second_bins: &mut [u32], counts: &mut [f64]) -> Result<()>;

    /// Is told now and then, on the caller's thread, what share of a sweep is done. An error ends
    /// the sweep.
    fn proceed(&self, share: f64) -> Result<()> {
        let _ = share;
        Ok(())
    }
}

/// The second bins and the counts, in memory.
impl<C: Copy + Into<f64> + Sync> PixelSource for (&[u32], &[C]) {
    fn read(&self, first: usize, second_bins: &mut [u32], counts: &mut [f64]) -> Result<()> {
        let (places, stored) = (first..first + counts.len(), self.0.len().min(self.1.len()));
        check_length("the pixels", places.end.max(stored), stored)?;
        second_bins.copy_from_slice(&self.0[places.clone()]);
        let pairs = counts.iter_mut().zip(&self.1[places]);
        pairs.for_each(|(count, stored)| *count = (*stored).into());
        Ok(())
    }
}

/// A contact map, or a part of its pixels. Each pixel stands for its mirror image too.
///
/// A pixel in memory takes 4 bytes, and 1 to 8 for its count. Those of masked bins are let go.
#[derive(Debug)]
pub struct ContactMap<S> {
    file: File<S>,
    max_memory: usize,
    max_threads: usize,
    /// Empty before the first sweep.
    lanes: Vec<Lane>,
    /// The bins by whose places the kept pieces are numbered; `None` for all.
    selected: Option<Vec<u32>>,
    /// For each bin of the map, its place there.
    numbers: Vec<u32>,
}

/// All that is needed to read a piece.
#[derive(Debug)]
struct File<S> {
    source: S,
    scope: Scope,
    /// The places of this part's pixels.
    places: Range<usize>,
    /// Each first bin that has pixels there, and where they end.
    rows: Vec<(u32, usize)>,
}

/// A piece as the source writes it.
#[derive(Debug, Default)]
struct Scratch {
    cols: Vec<u32>,
    counts: Vec<f64>,
}

/// What one thread holds.
#[derive(Debug, Default)]
struct Lane {
    pieces: Vec<(Range<usize>, Option<Band>)>,
    /// The bytes that its kept pieces may still take.
    room: usize,
    scratch: Scratch,
    cells: Vec<Cell>,
    drawn: Vec<Pixel>,
    failure: Option<Error>,
}

impl<S: PixelSource> File<S> {
    /// The pixels at `places` that the filters see.
    fn read(&self, places: &Range<usize>, scratch: &mut Scratch) -> Result<Band> {
        let Scratch { cols, counts } = scratch;
        cols.resize(places.len(), 0);
        counts.resize(places.len(), 0.0);
        self.source.read(places.start, cols, counts)?;
        let rows = &self.rows[self.rows.partition_point(|row| row.1 <= places.start)..];
        let rows = rows.iter().scan(0, |start, &(row, end)| {
            let end = end.min(places.end) - places.start;
            (*start < end).then(|| (row, core::mem::replace(start, end)..end))
        });
        let scope = &self.scope;
        let near = u32::try_from(scope.ignored_diagonals).unwrap_or(u32::MAX);
        let keeps = |row: u32| {
            let Range { start, end } = match scope.contacts {
                Contacts::Cis => scope.chromosome_of(row),
                _ => 0..u32::MAX,
            };
            move |col: u32| (row.abs_diff(col) >= near) & (col.wrapping_sub(start) < end - start)
        };
        Band::new(scope.bins(), rows, cols, counts, keeps).map_err(|mut error| {
            if let Error::IndexOutOfRange { position, .. } = &mut error {
                *position += places.start;
            }
            error
        })
    }

    /// Takes a band as it was read to the selected bins, and to the contacts that are balanced.
    fn select(&self, band: &mut Band, numbers: &[u32], size: usize) {
        band.renumber(numbers, size, |row| {
            let Range { start, end } = match self.scope.contacts {
                Contacts::Trans => self.scope.chromosome_of(row),
                _ => 0..0,
            };
            move |col: u32| col.wrapping_sub(start) >= end - start
        });
    }
}

impl<S: PixelSource> ContactMap<S> {
    /// A map in which the pixels of first bin `k` start at place `row_starts[k - first_bin]`.
    /// The last of `row_starts` is where the pixels end. Nothing is read yet.
    ///
    /// A whole map has the `first_bin` 0; a part of one may begin and end within a row.
    pub fn new<I: SparseIndex>(
        source: S,
        scope: Scope,
        (first_bin, row_starts): (usize, &[I]),
    ) -> Result<Self> {
        let (starts, most) = (
            Indices::new(row_starts),
            scope.bins().saturating_sub(first_bin) + 1,
        );
        check_length("the row starts", starts.len().clamp(1, most), starts.len())?;
        let mut rows = Vec::new();
        for position in 0..starts.len() {
            let (start, end) = (starts.at(position.saturating_sub(1)), starts.at(position));
            if end < start || end > isize::MAX as usize {
                return Err(Error::BadStart { position });
            }
            rows.extend((start < end).then(|| ((first_bin + position - 1) as u32, end)));
        }
        let places = starts.at(0)..starts.at(starts.len() - 1);
        Ok(Self {
            file: File {
                source,
                scope,
                places,
                rows,
            },
            max_memory: usize::MAX,
            max_threads: 0,
            lanes: Vec::new(),
            selected: None,
            numbers: Vec::new(),
        })
    }

    /// Keeps only as many pixels as leave the whole balancing within `bytes`. The vectors of the
    /// bins, about 700 bytes for each that has pixels, are needed however low this is.
    #[must_use]
    pub fn max_memory(mut self, bytes: usize) -> Self {
        (self.max_memory, self.lanes) = (bytes, Vec::new());
        self
    }

    /// Uses at most `limit` threads; 0, the default, is no limit.
    #[must_use]
    pub fn threads(mut self, limit: usize) -> Self {
        (self.max_threads, self.lanes) = (limit, Vec::new());
        self
    }

    /// Shares out the pieces and the memory, with nothing kept.
    fn plan(&mut self) {
        let (places, bins) = (self.file.places.clone(), self.file.scope.bins());
        let occupied = bins.min(2 * self.file.rows.len());
        let spare = (self.max_memory).saturating_sub(occupied.saturating_mul(BIN_BYTES));
        let cells = bins * size_of::<Cell>();
        let affordable = spare / 2 / (cells + PIECE[0] * SCRATCH_BYTES);
        // Two threads are worth their cells however little memory there is.
        let count = threads::worth_for(places.len(), bins, self.max_threads).min(affordable.max(2));
        let share = (spare / count).saturating_sub(cells);
        let len = (places.len() / count / TURN).min(share / 4 / SCRATCH_BYTES);
        let len = len.clamp(PIECE[0], PIECE[1]);
        self.lanes.clear();
        self.lanes.resize_with(count, || Lane {
            room: share.saturating_sub(len * SCRATCH_BYTES),
            ..Lane::default()
        });
        for (k, start) in places.clone().step_by(len).enumerate() {
            let piece = start..places.end.min(start + len);
            self.lanes[k % count].pieces.push((piece, None));
        }
        self.selected = None;
    }

    /// Numbers the kept pieces by the places in `bins`.
    fn select(&mut self, bins: &[u32]) -> Result<()> {
        if self.selected.as_deref() == Some(bins) && !self.lanes.is_empty() {
            return Ok(());
        }
        let all = self.file.scope.bins();
        if !bins.is_sorted_by(|a, b| a < b) || bins.last().is_some_and(|&bin| bin as usize >= all) {
            return Err(Error::BadOption {
                name: "the bins of a question",
                requirement: "bins of the map, in order",
            });
        }
        let is_new = |&bin: &u32| self.numbers[bin as usize] == DROPPED;
        if self.lanes.is_empty() || (self.selected.is_some() && bins.iter().any(is_new)) {
            self.plan();
        }
        self.numbers.clear();
        self.numbers.resize(all, DROPPED);
        for (place, &bin) in (0..).zip(bins) {
            self.numbers[bin as usize] = place;
        }
        let (file, numbers) = (&self.file, &self.numbers);
        let from_old: Option<Vec<u32>> = (self.selected.replace(bins.to_vec()))
            .map(|old| old.iter().map(|&bin| numbers[bin as usize]).collect());
        threads::for_each(&mut self.lanes, &|lane| {
            for band in lane.pieces.iter_mut().filter_map(|piece| piece.1.as_mut()) {
                let before = band.bytes();
                match &from_old {
                    Some(numbers) => band.renumber(numbers, bins.len(), |_| |_| true),
                    None => file.select(band, numbers, bins.len()),
                }
                band.shrink();
                lane.room += before - band.bytes();
            }
        });
        Ok(())
    }

    /// Runs `job` on every piece, with its thread's cells and list of pixels.
    fn sweep(&mut self, job: impl Fn(&Band, &mut [Cell], &mut Vec<Pixel>) + Sync) -> Result<()> {
        let (file, most) = (&self.file, self.lanes[0].pieces.len());
        let numbering = (self.selected.as_ref()).map(|bins| (&self.numbers[..], bins.len()));
        let take_turn = |lane: &mut Lane, first: usize| {
            for (places, kept) in lane.pieces.iter_mut().skip(first).take(TURN) {
                if let Some(band) = kept {
                    job(band, &mut lane.cells, &mut lane.drawn);
                    continue;
                }
                let mut band = file.read(places, &mut lane.scratch)?;
                if let Some((numbers, size)) = numbering {
                    file.select(&mut band, numbers, size);
                }
                job(&band, &mut lane.cells, &mut lane.drawn);
                if let Some(room) = lane.room.checked_sub(band.bytes()) {
                    band.shrink();
                    (lane.room, *kept) = (room, Some(band));
                }
            }
            Ok(())
        };
        for first in (0..most).step_by(TURN) {
            threads::for_each(&mut self.lanes, &|lane| {
                lane.failure = take_turn(lane, first).err();
            });
            if let Some(error) = self.lanes.iter_mut().find_map(|lane| lane.failure.take()) {
                return Err(error);
            }
            let done = most.min(first + TURN);
            file.source.proceed(done as f64 / most as f64)?;
        }
        for lane in &mut self.lanes {
            if lane.pieces.iter().all(|piece| piece.1.is_some()) {
                lane.scratch = Scratch::default();
            }
        }
        Ok(())
    }
}

/// The first place of a row of `len` pixels, and one at random in each of [`DRAWS`] stretches.
#[inline]
fn few(row: u32, len: usize) -> impl Iterator<Item = usize> {
    let (rest, draws) = (len as u64 - 1, DRAWS.min(len - 1) as u64);
    let drawn = (0..draws).map(move |k| {
        let (from, to) = (rest * k / draws, rest * (k + 1) / draws);
        let hash = (u64::from(row) * DRAWS as u64 + k).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (1 + from + ((hash * (to - from)) >> 32)) as usize
    });
    core::iter::once(0).chain(drawn)
}

impl<S: PixelSource> Sweeps for ContactMap<S> {
    fn scope(&self) -> &Scope {
        &self.file.scope
    }

    fn survey(&mut self) -> Result<Vec<[f64; 2]>> {
        if self.lanes.is_empty() || self.selected.is_some() {
            self.plan();
        }
        for lane in &mut self.lanes {
            lane.cells = vec![[0.0; 2]; self.file.scope.bins()];
        }
        self.sweep(|band, cells, _| band.tally(cells))?;
        let tallies = (self.lanes.iter_mut()).map(|lane| core::mem::take(&mut lane.cells));
        let total = tallies.reduce(|mut total, cells| {
            let pairs = total
                .as_flattened_mut()
                .iter_mut()
                .zip(cells.as_flattened());
            pairs.for_each(|(total, value)| *total += value);
            total
        });
        Ok(total.unwrap_or_default())
    }

    fn multiply(&mut self, question: &Question<'_>, product: &mut [f64]) -> Result<Vec<Pixel>> {
        let &Question { bins, input, draw } = question;
        check_length("the input", bins.len(), input.len())?;
        check_length("the product", bins.len(), product.len())?;
        if let Draw::Touching(marks) = draw {
            check_length("the marks", bins.len(), marks.len())?;
        }
        self.select(bins)?;
        threads::for_each(&mut self.lanes, &|lane| {
            lane.drawn.clear();
            load_cells(&mut lane.cells, input);
        });
        self.sweep(|band, cells, drawn| {
            band.multiply(cells);
            match draw {
                Draw::Nothing => {}
                Draw::Few => band.visit(few, |row, col, count| drawn.push((row, col, count))),
                Draw::Touching(marks) => band.visit(
                    |_, len| 0..len,
                    |row, col, count| {
                        if marks[row as usize] | marks[col as usize] {
                            drawn.push((row, col, count));
                        }
                    },
                ),
            }
        })?;
        gather_sums(self.lanes.iter().map(|lane| &lane.cells[..]), product);
        let drawn = (self.lanes.iter_mut()).map(|lane| core::mem::take(&mut lane.drawn));
        let all = drawn.reduce(|mut all, more| {
            all.reserve_exact(more.len());
            all.extend(more);
            all
        });
        Ok(all.unwrap_or_default())
    }
}
