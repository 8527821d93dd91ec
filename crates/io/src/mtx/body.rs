//! Parses the entries, a block on each thread.
//!
//! A quick path takes the lines that programs write. Any other line goes to a careful path, which
//! alone words errors. The fault reported is the first in the file, however the threads ran.

use std::sync::{Mutex, PoisonError};

use super::blocks::{Blocks, split_line, whole, words};
use super::header::{Header, Symmetry};
use crate::assemble::joined;
use crate::error::quote;
use crate::{Error, Place, Result, number};

/// Parsing threads beyond this many only wait for the stream.
const MAX_THREADS: usize = 16;

/// A row and a column from 0, and the value's real and imaginary part.
type Entry = (u32, u32, [f64; 2]);

/// What one block held, up to its first fault.
struct Parsed<T> {
    items: Vec<T>,
    entries: usize,
    lines: u64,
    /// Each line without an entry, as the number of entries before it; runs are counted.
    skipped: Vec<(usize, u64)>,
    /// The fault on the line after `lines`.
    fault: Option<Error>,
}

/// The stream, and what the threads that share it know.
struct Queue<'a, 'b> {
    blocks: &'a mut Blocks<'b>,
    taken: usize,
    entries: usize,
    stopped: bool,
}

/// Gives every entry to `store`, and returns the lists that it filled, in the order of the file.
pub(super) fn read<T: Send>(
    blocks: &mut Blocks<'_>,
    header: &Header,
    threads: usize,
    store: impl Fn(u32, u32, [f64; 2], &mut Vec<T>) + Sync,
) -> Result<Vec<Vec<T>>> {
    let threads = if blocks.ended() {
        1
    } else {
        threads.min(MAX_THREADS)
    };
    let queue = Mutex::new(Queue {
        blocks,
        taken: 0,
        entries: 0,
        stopped: false,
    });
    let lock = || queue.lock().unwrap_or_else(PoisonError::into_inner);
    let work = || {
        let (mut block, mut done) = (Vec::new(), Vec::new());
        loop {
            let mut queue = lock();
            if queue.stopped {
                return done;
            }
            let (index, fault) = (queue.taken, queue.blocks.next(&mut block).err());
            queue.taken += 1;
            queue.stopped = fault.is_some() || block.is_empty();
            drop(queue);
            let parsed = match fault {
                Some(_) => Parsed {
                    items: Vec::new(),
                    entries: 0,
                    lines: 0,
                    skipped: Vec::new(),
                    fault,
                },
                None => parse_block(&block, header, &store),
            };
            let mut queue = lock();
            queue.entries += parsed.entries;
            queue.stopped |= parsed.fault.is_some() || queue.entries > header.entries;
            done.push((index, parsed));
        }
    };
    let mut done = std::thread::scope(|scope| {
        let workers: Vec<_> = (1..threads).map(|_| scope.spawn(work)).collect();
        let mut done = work();
        done.extend(workers.into_iter().flat_map(joined));
        done
    });
    done.sort_by_key(|&(index, _)| index);
    in_order(done.into_iter().map(|(_, parsed)| parsed), header)
}

/// Joins the blocks, and holds their entries against the declared number.
fn in_order<T>(blocks: impl Iterator<Item = Parsed<T>>, header: &Header) -> Result<Vec<Vec<T>>> {
    let (mut chunks, mut missing, mut line) = (Vec::new(), header.entries, header.lines);
    let miscount = |found: &str, line| {
        let (declared, sizes) = (header.entries, header.lines);
        let message = format!(
            "{found} the {declared} entries that line {sizes} declares; correct that line, or export the file again"
        );
        Error::invalid(message).at(Place::Line(line))
    };
    for block in blocks {
        if block.entries > missing {
            let skipped: u64 = block
                .skipped
                .iter()
                .filter(|run| run.0 <= missing)
                .map(|run| run.1)
                .sum();
            return Err(miscount(
                "this entry is beyond",
                line + skipped + missing as u64 + 1,
            ));
        }
        missing -= block.entries;
        line += block.lines;
        if let Some(fault) = block.fault {
            return Err(fault.at(Place::Line(line + 1)));
        }
        chunks.push(block.items);
    }
    if missing > 0 {
        return Err(miscount(
            &format!("the file ends after {} of", header.entries - missing),
            line,
        ));
    }
    Ok(chunks)
}

fn parse_block<T>(
    mut text: &[u8],
    header: &Header,
    store: &impl Fn(u32, u32, [f64; 2], &mut Vec<T>),
) -> Parsed<T> {
    let copies = if header.coordinate && header.symmetry != Symmetry::General {
        2
    } else {
        1
    };
    let items = Vec::with_capacity(
        copies
            * header
                .entries
                .min(crate::text::count_lines(text) as usize + 1),
    );
    let mut parsed = Parsed {
        items,
        entries: 0,
        lines: 0,
        skipped: Vec::new(),
        fault: None,
    };
    while !text.is_empty() {
        let entry = if let Some((entry, rest)) = quick_line(text, header) {
            text = rest;
            Some(entry)
        } else {
            let line;
            (line, text) = split_line(text);
            match careful_line(line, header) {
                Ok(entry) => entry,
                Err(fault) => {
                    return Parsed {
                        fault: Some(fault),
                        ..parsed
                    };
                }
            }
        };
        parsed.lines += 1;
        match (entry, parsed.skipped.last_mut()) {
            (Some((row, col, parts)), _) => {
                store(row, col, parts, &mut parsed.items);
                parsed.entries += 1;
            }
            (None, Some(run)) if run.0 == parsed.entries => run.1 += 1,
            (None, _) => parsed.skipped.push((parsed.entries, 1)),
        }
    }
    if parsed.entries == 0 {
        parsed.items = Vec::new();
    }
    parsed
}

/// The entry on an ordinary first line, and the text after that line.
#[inline(always)]
fn quick_line<'a>(mut text: &'a [u8], header: &Header) -> Option<(Entry, &'a [u8])> {
    let mut entry = (0, 0, [1.0, 0.0]);
    if header.indices == 1 || header.symmetry == Symmetry::Skew {
        return None;
    }
    if header.coordinate {
        (entry.0, text) = quick_index(text, header.rows)?;
        (entry.1, text) = quick_index(text, header.cols)?;
    }
    for part in entry.2.iter_mut().take(header.numbers) {
        text = skip_blanks(text);
        let (value, len) = fast_float2::parse_partial::<f64, _>(text).ok()?;
        (*part, text) = (value, &text[len..]);
        if !value.is_finite() || !text.first()?.is_ascii_whitespace() {
            return None;
        }
    }
    match skip_blanks(text) {
        [b'\n', rest @ ..] | [b'\r', b'\n', rest @ ..] => Some((entry, rest)),
        _ => None,
    }
}

#[inline(always)]
fn skip_blanks(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] = text {
        text = rest;
    }
    text
}

/// An index, whose first eight digits are read at once so that its length costs no branch.
#[inline(always)]
fn quick_index(text: &[u8], size: usize) -> Option<(u32, &[u8])> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let text = skip_blanks(text);
    let digits = u64::from_le_bytes(*text.first_chunk()?) ^ (EACH * u64::from(b'0'));
    // A byte is no digit if it is 10 or more here; adding 0x76 then sets its top bit.
    let others = (digits.wrapping_add(EACH * 0x76) | digits) & (EACH * 0x80);
    let mut len = others.trailing_zeros() as usize / 8;
    let mut index = digits.checked_shl(64 - 8 * len as u32)?;
    index = (index.wrapping_mul(10) + (index >> 8)) & 0x00ff_00ff_00ff_00ff;
    index = (index.wrapping_mul(100) + (index >> 16)) & 0x0000_ffff_0000_ffff;
    index = (index.wrapping_mul(10_000) + (index >> 32)) & 0xffff_ffff;
    while let (8..=10, Some(digit @ b'0'..=b'9')) = (len, text.get(len)) {
        index = 10 * index + u64::from(digit - b'0');
        len += 1;
    }
    (text.get(len)?.is_ascii_whitespace() && (1..=size as u64).contains(&index))
        .then(|| ((index - 1) as u32, &text[len..]))
}

/// The entry on a line, or none if the line is blank or a comment.
#[cold]
fn careful_line(line: &[u8], header: &Header) -> Result<Option<Entry>> {
    let count = words(line).count();
    if count == 0 {
        return Ok(None);
    }
    if count != header.indices + header.numbers {
        let indices = ["", "INDEX ", "ROW COLUMN "][header.indices];
        let form = [indices, ["", "VALUE", "REAL IMAGINARY"][header.numbers]].concat();
        return Err(Error::invalid(format!(
            "found {} where the banner calls for \"{}\"; correct the line or the banner",
            quote(line.trim_ascii()),
            form.trim_end()
        )));
    }
    let (mut words, mut position, mut parts) = (words(line), [0; 2], [1.0, 0.0]);
    let axes = [("row", header.rows), ("column", header.cols)];
    for (k, word) in words.by_ref().take(header.indices).enumerate() {
        let (axis, size) = axes[k];
        let index = whole(word).filter(|index| (1..=size as u64).contains(index)).ok_or_else(|| {
            Error::invalid(format!(
                "the {axis} index is {}, but must be a whole number from 1 to {size}; correct it, or the sizes on line {}",
                quote(word),
                header.lines
            ))
        })?;
        position[k] = (index - 1) as u32;
    }
    for (part, word) in parts.iter_mut().zip(words) {
        *part = number::plain(word)
            .ok_or_else(|| number::not_a_number(word, "write it like 1234.5 or 1.2345e3"))?;
    }
    if header.coordinate
        && header.symmetry == Symmetry::Skew
        && position[0] == position[1]
        && parts != [0.0; 2]
    {
        return Err(Error::invalid(
            "a skew-symmetric matrix has only zeros on its diagonal; remove the entry, or correct the banner",
        ));
    }
    Ok(Some((position[0], position[1], parts)))
}
