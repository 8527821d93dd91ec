//! Splits delimited text into cells, with the delimiter under which its lines end in numbers.

use std::borrow::Cow;

use crate::limits::Limits;
use crate::outline::Origin;
use crate::table::cell::{Kind, is_mark};
use crate::table::grid::Grid;
use crate::text::count_lines;
use crate::{Decimal, Delimiter, Error, Place, ReadOptions, Result, number};

/// Lines on which delimiters are tried: enough to outweigh titles and notes.
const SAMPLE_LINES: usize = 64;
/// Bytes after which the sample ends with its current line, once it has a few lines.
const SAMPLE_BYTES: usize = 1 << 16;

pub(super) fn read(
    text: &str,
    one_column: bool,
    options: &ReadOptions,
    limits: Limits,
) -> Result<Grid> {
    // Excel takes a first line such as `sep=;` to name the delimiter.
    let (first, rest) = text.split_at(text.find('\n').unwrap_or(text.len()));
    let declared = first
        .trim_matches('"')
        .strip_prefix("sep=")
        .and_then(|rest| rest.get(..1)?.parse().ok());
    let text = if declared.is_some() { rest } else { text };
    let given = options
        .delimiter
        .or(declared)
        .filter(|delimiter| text.contains(char::from(delimiter.byte())));
    let delimiter = given.or_else(|| {
        if one_column {
            None
        } else {
            let even = options.of_records.then(|| splits_evenly(text)).flatten();
            even.or_else(|| detect(text, options))
        }
    });

    let mut grid = Grid::new(Origin::Text(delimiter), text.len(), limits).for_reading(options);
    if let (None, Some(found @ (Delimiter::Semicolon | Delimiter::Space | Delimiter::Pipe))) =
        (given, delimiter)
    {
        grid.notes
            .push(format!("cells are separated by {}s", found.name()));
    }
    let (text, open_quote) = tidy(text, delimiter);
    if let Some(line) = open_quote {
        return Err(Error::invalid(
            "a quotation mark opens a cell and is never closed; close it or remove it",
        )
        .at(Place::Line(line)));
    }
    for_each_record(&text, delimiter, |line, record| {
        limits
            .entries((grid.cell_counts().0 + record.len()) as u128, "cells")
            .map_err(|error| error.at(Place::Line(line)))?;
        record.iter().for_each(|field| grid.push_text(field));
        grid.end_row(line);
        Ok(())
    })?;
    Ok(grid)
}

/// The byte between the cells of tidied text.
fn separator(delimiter: Option<Delimiter>) -> u8 {
    const UNIT_SEPARATOR: u8 = 0x1f;
    match delimiter {
        Some(Delimiter::Space) => b'\t',
        Some(other) => other.byte(),
        None => UNIT_SEPARATOR,
    }
}

fn for_each_record(
    text: &str,
    delimiter: Option<Delimiter>,
    mut visit: impl FnMut(u64, &csv::StringRecord) -> Result<()>,
) -> Result<()> {
    let bytes = text.as_bytes();
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator(delimiter))
        .from_reader(bytes);
    let mut record = csv::StringRecord::new();
    loop {
        // The reader skips blank lines only after it has noted its position.
        let blanks = bytes[reader.position().byte() as usize..]
            .iter()
            .take_while(|&&byte| byte == b'\n')
            .count();
        let line = reader.position().line() + blanks as u64;
        match reader.read_record(&mut record) {
            Ok(true) => visit(line, &record)?,
            Ok(false) => return Ok(()),
            Err(error) => {
                return Err(
                    Error::invalid(format!("{error}; save the table again as CSV"))
                        .at(Place::Line(line)),
                );
            }
        }
    }
}

/// Drops the blanks before quotes, which would hide them, and makes each run of delimiting
/// blanks one tab. Also finds the line of a quote that is never closed.
fn tidy(text: &str, delimiter: Option<Delimiter>) -> (Cow<'_, str>, Option<u64>) {
    let (spaced, separator) = (
        delimiter == Some(Delimiter::Space),
        char::from(separator(delimiter)),
    );
    if !spaced && !text.contains('"') {
        return (text.into(), None);
    }
    let is_blank = |c: char| c == ' ' || (c == '\t' && (spaced || separator != '\t'));
    let (mut tidied, mut rest) = (String::with_capacity(text.len()), text);
    while !rest.is_empty() {
        let trimmed = rest.trim_start_matches(is_blank);
        if spaced || trimmed.starts_with('"') {
            rest = trimmed;
        }
        let mut quoted = 0;
        while rest[quoted..].starts_with('"') {
            let Some(len) = rest[quoted + 1..].find('"') else {
                let line = 1 + count_lines(tidied.as_bytes());
                return (tidied.into(), Some(line));
            };
            quoted += len + 2;
        }
        let end = rest[quoted..].find(|c| c == '\n' || c == separator || (spaced && c == ' '));
        let cell;
        (cell, rest) = rest.split_at(end.map_or(rest.len(), |end| quoted + end));
        tidied.push_str(cell);
        if spaced {
            rest = rest.trim_start_matches(is_blank);
        }
        if let Some(after) = rest.strip_prefix('\n') {
            tidied.push('\n');
            rest = after;
        } else if !rest.is_empty() {
            tidied.push(separator);
            rest = &rest[usize::from(!spaced)..];
        }
    }
    (tidied.into(), None)
}

/// How many lines of a sample look like data under one delimiter.
#[derive(Clone, Copy, Default)]
struct Score {
    /// Lines of several cells, the last of them a number or empty.
    ending_in_number: usize,
    /// Those without text after the first cell.
    all_numbers: usize,
    /// Lines of several cells, whatever they hold.
    split: usize,
}

fn score(sample: &str, delimiter: Delimiter) -> Score {
    let mut score = Score::default();
    let counted = for_each_record(
        &tidy(sample, Some(delimiter)).0,
        Some(delimiter),
        |_, record| {
            let is_text = |field: &str| {
                Kind::of(field.trim()) == Kind::Text && !(field.len() > 1 && is_mark(field.trim()))
            };
            // Blanks beside commas are padding, and no delimiter.
            let cuts_at_commas = match delimiter {
                Delimiter::Space => record.iter().any(|field| {
                    field.starts_with(',')
                        || field.ends_with(',')
                        || (field.contains([',', ';', '|']) && is_text(field))
                }),
                Delimiter::Tab => record.iter().any(|field| field.ends_with(',')),
                _ => false,
            };
            if record.len() > 1 && !cuts_at_commas {
                score.split += 1;
                // A title may be padded with empty cells, but one stray delimiter at the end is no evidence.
                let last = record.iter().rev().find(|field| !field.trim().is_empty());
                if last.is_none_or(|field| !is_text(field))
                    || record.iter().skip(1).all(|field| field.trim().is_empty())
                {
                    score.ending_in_number += 1;
                    score.all_numbers += usize::from(!record.iter().skip(1).any(is_text));
                }
            }
            Ok(())
        },
    );
    counted.map_or(Score::default(), |()| score)
}

/// The delimiter that gives most of the first lines one length. Records need not end in numbers.
fn splits_evenly(text: &str) -> Option<Delimiter> {
    let end = memchr::memchr_iter(b'\n', text.as_bytes()).nth(SAMPLE_LINES);
    let sample = &text[..end.unwrap_or(text.len())];
    let merit = |delimiter: Delimiter| {
        let (tidied, mut lengths) = (tidy(sample, Some(delimiter)), Vec::new());
        for_each_record(&tidied.0, Some(delimiter), |_, record| {
            lengths.push(record.len());
            Ok(())
        })
        .ok()?;
        // The sample may end inside a quoted cell.
        lengths.truncate(
            lengths
                .len()
                .saturating_sub(usize::from(tidied.1.is_some())),
        );
        let length = *lengths.get(lengths.len() / 2)?;
        // R's header has no cell above the row names.
        lengths[0] += usize::from(lengths[0] > 1 && lengths[0] + 1 == length);
        let count = lengths.iter().filter(|&&other| other == length).count();
        // Commas also stand inside numbers, so they must split the header too.
        let least = if delimiter == Delimiter::Comma {
            lengths.len()
        } else {
            lengths.len() / 2 + 1
        };
        (length > 1 && count >= least).then_some(((count == lengths.len(), length), delimiter))
    };
    let all = [
        Delimiter::Comma,
        Delimiter::Pipe,
        Delimiter::Semicolon,
        Delimiter::Tab,
    ];
    let best = all.into_iter().filter_map(merit).max_by_key(|it| it.0)?;
    // A cell that lists answers may have another delimiter, on every line but the header.
    let first = sample
        .lines()
        .find(|line| line.contains(char::from(best.1.byte())))?;
    let above = &sample[..sample.find(first)?];
    let has_comma_header = first.contains(',')
        && above
            .lines()
            .next_back()
            .is_some_and(|line| line.contains(','));
    (best.0.0 || !has_comma_header).then_some(best.1)
}

fn detect(text: &str, options: &ReadOptions) -> Option<Delimiter> {
    let mut sample = String::new();
    for (count, line) in text
        .lines()
        .skip(options.range.map_or(0, |range| range.rows[0] as usize - 1))
        .filter(|line| !line.trim().is_empty() && !line.starts_with("# "))
        .enumerate()
    {
        if count == SAMPLE_LINES || (count > 8 && sample.len() > SAMPLE_BYTES) {
            break;
        }
        // Blanks at the ends of a line separate nothing that matters here.
        sample.extend([line.trim(), "\n"]);
    }
    let starts_with_digit = |line: &&str| line.starts_with(|c: char| c.is_ascii_digit());
    let mut numeric_lines = sample.lines().filter(starts_with_digit).peekable();
    if options.decimal == Some(Decimal::Comma)
        && numeric_lines.peek().is_some()
        && numeric_lines.all(number::is_number)
    {
        return None;
    }
    let (comma, space) = (
        score(&sample, Delimiter::Comma),
        score(&sample, Delimiter::Space),
    );
    // Commas and spaces also stand inside numbers, so the other delimiters need less evidence.
    let others = [Delimiter::Pipe, Delimiter::Semicolon, Delimiter::Tab]
        .map(|delimiter| (delimiter, score(&sample, delimiter)));
    let best = others
        .into_iter()
        .max_by_key(|(_, score)| (score.ending_in_number, score.split));
    match best {
        Some((delimiter, score))
            if 2 * score.ending_in_number > comma.ending_in_number.max(space.all_numbers) =>
        {
            Some(delimiter)
        }
        _ if space.all_numbers > comma.all_numbers
            && space.all_numbers >= comma.ending_in_number
            && splits_most(space, &sample) =>
        {
            Some(Delimiter::Space)
        }
        _ if comma.ending_in_number > 0 => Some(Delimiter::Comma),
        // No line holds numbers. Any delimiter that splits the lines gives the error a cell.
        _ => [best?, (Delimiter::Comma, comma), (Delimiter::Space, space)]
            .into_iter()
            .find(|&(_, score)| splits_most(score, &sample))
            .map(|(delimiter, _)| delimiter),
    }
}

fn splits_most(score: Score, sample: &str) -> bool {
    2 * score.split > sample.lines().count()
}
