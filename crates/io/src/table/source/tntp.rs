//! Reads a TNTP trip table as the cells of a long table: `origin`, `destination`, `trips`.
//!
//! Metadata in angle brackets come first, and `~` starts a comment. Each `Origin 1` is followed by
//! entries such as `2 : 100.0;`. The matrix has a row and a column for every zone.

use std::collections::BTreeSet;

use crate::error::quote;
use crate::limits::Limits;
use crate::outline::Origin;
use crate::table::cell::whole;
use crate::table::grid::Grid;
use crate::{Decimal, Error, Place, ReadOptions, Result, number};

/// The relative gap to the declared total that its rounding explains: files give six digits.
const TOTAL_GAP: f64 = 1e-4;
/// The memory of a zone's labels, for the limit.
const BYTES_PER_ZONE: u128 = 128;

#[derive(Default)]
struct Trips {
    declared_zones: Option<u64>,
    declared_total: Option<f64>,
    zones: BTreeSet<u64>,
    origin: Option<u64>,
    total: f64,
}

pub(super) fn read(text: &str, options: &ReadOptions, limits: Limits) -> Result<Grid> {
    if options.range.is_some() || options.header_rows.is_some() {
        return Err(Error::invalid(
            "TNTP has no cells for --range or --header-rows to name; leave zones out with --skip",
        ));
    }
    let (mut grid, mut trips) = (
        Grid::new(Origin::Listing, text.len(), limits),
        Trips::default(),
    );
    ["origin", "destination", "trips"]
        .into_iter()
        .for_each(|heading| grid.push_text(heading));
    grid.end_row(1);
    grid.header_rows = Some(1);
    for (text, line) in text.lines().zip(1..) {
        let text = text.split('~').next().unwrap_or_default().trim();
        trips
            .read_line(text, line, &mut grid)
            .map_err(|error| error.at(Place::Line(line)))?;
    }
    let Trips {
        declared_zones,
        declared_total,
        mut zones,
        total,
        ..
    } = trips;
    match declared_zones {
        Some(count) if zones.iter().all(|zone| (1..=count).contains(zone)) => {
            limits.shape(count, count, grid.held)?;
            limits.unpacked(u128::from(count) * BYTES_PER_ZONE, grid.held)?;
            zones.extend(1..=count);
        }
        Some(count) if count != zones.len() as u64 => {
            grid.warnings.push(format!(
                "it declares {count} zones, but names {}; correct <NUMBER OF ZONES>, or the zones",
                zones.len()
            ));
        }
        _ => {}
    }
    if let Some(declared) =
        declared_total.filter(|declared| (total - declared).abs() > TOTAL_GAP * declared.abs())
    {
        grid.warnings.push(format!("it declares {declared} trips, but holds {total}; it may be cut short, or else correct <TOTAL OD FLOW>"));
    }
    grid.zones = zones.iter().map(u64::to_string).collect();
    Ok(grid)
}

fn amount(text: &str) -> Option<f64> {
    number::written(text, Decimal::Point).or_else(|| number::written(text, Decimal::Comma))
}

fn zone(text: &str) -> Result<u64> {
    whole(text.trim()).ok_or_else(|| {
        Error::invalid(format!(
            "found {} where a number of zones, or of one zone, must be; write a whole number",
            quote(text.trim())
        ))
    })
}

impl Trips {
    fn read_line(&mut self, mut text: &str, line: u64, grid: &mut Grid) -> Result<()> {
        if let Some((name, value)) = text.strip_prefix('<').and_then(|rest| rest.split_once('>')) {
            match name.trim().to_ascii_uppercase().as_str() {
                "NUMBER OF ZONES" => self.declared_zones = Some(zone(value)?),
                "TOTAL OD FLOW" => self.declared_total = amount(value.trim()),
                "NUMBER OF LINKS" => {
                    return Err(Error::invalid(
                        "it is a TNTP network; give the table of trips",
                    ));
                }
                _ => {}
            }
            return Ok(());
        }
        if let Some((_, rest)) = text
            .split_at_checked(6)
            .filter(|(word, _)| word.eq_ignore_ascii_case("origin"))
        {
            let rest = rest.trim_start();
            let origin;
            (origin, text) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
            self.zones.insert(*self.origin.insert(zone(origin)?));
        }
        for entry in text
            .split(';')
            .map(str::trim)
            .filter(|entry| !entry.is_empty())
        {
            let (Some(origin), Some((destination, value))) = (self.origin, entry.split_once(':'))
            else {
                return Err(Error::invalid(format!(
                    "found {}; write \"Origin 1\", and under it entries such as \"2 : 100.0;\"",
                    quote(entry)
                )));
            };
            let destination = zone(destination)?;
            self.zones.insert(destination);
            self.total += amount(value.trim()).unwrap_or(0.0);
            grid.check_size(3)?;
            [origin, destination]
                .into_iter()
                .for_each(|zone| grid.push_text(itoa::Buffer::new().format(zone)));
            grid.push_text(value);
            grid.end_row(line);
        }
        Ok(())
    }
}
