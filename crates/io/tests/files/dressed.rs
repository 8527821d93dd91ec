//! Known tables, dressed at random as offices publish them. The reading is right, or something
//! names the cause; and the flags then make it right. Undressed, they are read without a word.

use fastrand::Rng;
use matscale_io::{ErrorKind, Table, read_matrix_from};

use crate::{entries, flags};

const PLACES: [&str; 12] = [
    "Harbour", "Market", "Airport", "College", "Mill", "Quay", "Heath", "Abbey", "Castle", "Park",
    "Ford", "Grange",
];
const TOTALS: [[&str; 2]; 5] = [
    ["Total", "Total"],
    ["Entries", "Exits"],
    ["Arrivals", "Departures"],
    ["Input", "Output"],
    ["Country", "Country"],
];

/// How many tables a test draws: 1,000, or `MATSCALE_TABLES`.
fn tables() -> u64 {
    std::env::var("MATSCALE_TABLES").map_or(1000, |count| count.parse().unwrap())
}

struct Known {
    names: [Vec<String>; 2],
    values: Vec<Vec<f64>>,
}

impl Known {
    fn draw(rng: &mut Rng, fewest: usize) -> Self {
        let rows = rng.usize(fewest..=PLACES.len());
        let cols = if rng.u8(..4) > 0 {
            rows
        } else {
            rng.usize(fewest..=PLACES.len())
        };
        let (mut places, are_numbered) = (PLACES, rng.u8(..4) == 0);
        rng.shuffle(&mut places);
        let name = |k: usize| {
            if are_numbered {
                format!("Z{}", k + 1)
            } else {
                places[k].into()
            }
        };
        let (top, step) = (10f64.powi(rng.i32(2..6)), [1.0, 1.0, 10.0][rng.usize(..3)]);
        let (zeros, skew) = ([0.0, 0.0, 0.2][rng.usize(..3)], rng.i32(1..3));
        let mut value = |_| {
            let value = ((1.0 + top * rng.f64().powi(skew)) * step).round() / step;
            if rng.f64() < zeros { 0.0 } else { value }
        };
        Self {
            names: [rows, cols].map(|len| (0..len).map(name).collect()),
            values: (0..rows)
                .map(|_| (0..cols).map(&mut value).collect())
                .collect(),
        }
    }

    fn entries(&self) -> String {
        let row = |row: &Vec<f64>| row.iter().map(f64::to_string).collect::<Vec<_>>().join(" ");
        self.values.iter().map(row).collect::<Vec<_>>().join("; ")
    }

    fn transposed(self) -> Self {
        let column = |col| self.values.iter().map(|row| row[col]).collect();
        Self {
            values: (0..self.names[1].len()).map(column).collect(),
            names: [self.names[1].clone(), self.names[0].clone()],
        }
    }

    /// Adds the sum of some rows after them, rounded to `step`.
    fn add_sum(&mut self, name: &str, rows: std::ops::Range<usize>, step: f64) {
        let sum = |col| {
            self.values[rows.clone()]
                .iter()
                .map(|row: &Vec<f64>| row[col])
                .sum::<f64>()
        };
        let sums = (0..self.names[1].len()).map(|col| (sum(col) / step).round() * step);
        let sums = sums.map(|sum| (sum * 10.0).round() / 10.0).collect();
        self.values.insert(rows.end, sums);
        self.names[0].insert(rows.end, name.into());
    }
}

/// A file, the flags that settle it, and for each thing that could be misread the words for it.
#[derive(Default)]
struct Dressed {
    lines: Vec<Vec<String>>,
    flags: String,
    causes: Vec<String>,
}

impl Dressed {
    fn text(&self, separator: &str) -> String {
        let width = self.lines.iter().map(Vec::len).max().unwrap();
        let padded =
            |line: &Vec<String>| line.join(separator) + &separator.repeat(width - line.len());
        self.lines.iter().map(|line| padded(line) + "\n").collect()
    }

    fn skip(&mut self, name: &str) {
        self.flags += &format!(" --skip {name}");
        self.causes.push(name.into());
    }

    fn add_column(&mut self, at: usize, heading: &str, mut cell: impl FnMut(usize) -> String) {
        for (k, line) in self.lines.iter_mut().enumerate() {
            line.insert(
                at.min(line.len()),
                if k == 0 { heading.into() } else { cell(k) },
            );
        }
    }

    fn lay_out(
        &mut self,
        table: &Known,
        is_long: bool,
        corner: &str,
        mut cell: impl FnMut(f64) -> String,
    ) {
        let heading = |names: &[&str]| {
            names
                .iter()
                .map(|&name| name.to_owned())
                .collect::<Vec<_>>()
        };
        self.lines = vec![if is_long {
            heading(&["origin", "destination", "trips"])
        } else {
            [heading(&[corner]), table.names[1].clone()].concat()
        }];
        for (from, row) in table.names[0].iter().zip(&table.values) {
            let cells = row.iter().map(|&value| cell(value));
            if is_long {
                let line = |(to, cell): (&String, String)| vec![from.clone(), to.clone(), cell];
                self.lines
                    .extend(table.names[1].iter().zip(cells).map(line));
            } else {
                self.lines
                    .push([from.clone()].into_iter().chain(cells).collect());
            }
        }
    }

    fn draw(mut table: Known, rng: &mut Rng) -> Self {
        let (mut dressed, is_long) = (Self::default(), rng.u8(..3) == 0);
        let (totals, has_subtotal) = (rng.choice(TOTALS).filter(|_| rng.bool()), rng.u8(..4) == 0);
        let largest = table
            .values
            .iter()
            .flatten()
            .fold(0.0, |a: f64, &b| a.max(b));
        let step = [0.1, 1.0, if largest > 2000.0 { 10.0 } else { 1.0 }][rng.usize(..3)];
        let (first, sides) = (rng.usize(..2), rng.usize(..4));
        // The sum of a line and one that is a hundredth of it is a copy, which nothing gives away.
        let [a, b] = [first, first + 1].map(|row| table.values[row].iter().sum::<f64>());
        let has_subtotal = has_subtotal && a.min(b) > 0.01 * a.max(b);
        for axis in 0..2 {
            if let Some(names) = totals.filter(|_| sides != axis) {
                table.add_sum(names[axis], 0..table.values.len(), step);
                dressed.skip(names[axis]);
            }
            if has_subtotal {
                table.add_sum("Inner", first..first + 2, step);
                dressed.skip("Inner");
            }
            table = table.transposed();
        }
        let (has_marks, has_flags) = (rng.u8(..4) == 0, rng.u8(..4) == 0);
        let corner = rng.choice(["", "zone", "From/To"]).unwrap();
        dressed.lay_out(&table, is_long, corner, |value| match value {
            0.0 if has_marks => rng.choice(["..", "x", ":", "<5"]).unwrap().into(),
            _ if has_flags && rng.u8(..4) == 0 => format!("{value} p"),
            _ => value.to_string(),
        });
        if has_marks {
            dressed.flags += " --missing zero";
        }
        if is_long {
            dressed.dress_long(rng);
        } else {
            dressed.dress_wide(rng);
        }
        if rng.u8(..4) == 0 {
            let remark = |k| {
                if k % 3 == 1 {
                    "revised".into()
                } else {
                    String::new()
                }
            };
            dressed.add_column(usize::MAX, "Remarks", remark);
        }
        for title in ["", "Persons per day", "Table 4. Journeys by district"] {
            if rng.u8(..3) == 0 {
                dressed.lines.insert(0, vec![title.into()]);
            }
        }
        if rng.u8(..3) == 0 {
            dressed.lines.push(vec!["Source: travel survey".into()]);
        }
        dressed
    }

    fn dress_long(&mut self, rng: &mut Rng) {
        self.flags += " --value trips";
        if rng.u8(..3) == 0 {
            let count = self.lines.len();
            self.lines.extend_from_within(1..);
            self.add_column(2, "period", |k| if k < count { "AM" } else { "PM" }.into());
            self.flags += " --where period=AM";
            self.causes.push("period".into());
        }
        if rng.u8(..3) == 0 {
            self.add_column(rng.usize(..4), "year", |_| "2021".into());
        }
        if rng.u8(..4) == 0 {
            self.add_column(usize::MAX, "km", |_| rng.u32(1..900).to_string());
        }
    }

    fn dress_wide(&mut self, rng: &mut Rng) {
        let (start, gap) = (rng.choice([101, 1001, 36001]).unwrap(), rng.usize(1..3));
        let code = |k: usize| (start + gap * (k - 1)).to_string();
        let mut header_rows = 1;
        let codes: Vec<String> = (1..self.lines[0].len()).map(code).collect();
        let mut stub = 1;
        if rng.u8(..3) == 0 {
            let heading = rng.choice(["Code", "TAZ", "Ref", "Kennziffer"]).unwrap();
            self.add_column(rng.usize(..2), heading, code);
            self.skip(heading);
            stub += 1;
        }
        if rng.u8(..4) == 0 {
            self.lines
                .insert(1, [vec![String::new(); stub], codes].concat());
            header_rows += 1;
            self.causes.push("--header-rows".into());
        }
        if rng.u8(..4) == 0 {
            self.lines.insert(
                0,
                [vec![String::new(); stub], vec!["Place of work".into()]].concat(),
            );
            header_rows += 1;
        }
        if header_rows > 1 {
            self.flags += &format!(" --header-rows {header_rows}");
        }
    }
}

/// The causes that were read as entries, and that no warning names.
fn unnamed<'a>(dressed: &'a Dressed, table: &Table) -> Vec<&'a String> {
    let labels = [&table.frame.row_labels, &table.frame.col_labels];
    let has_line = |name: &str| {
        labels
            .into_iter()
            .flatten()
            .flatten()
            .any(|label| label == name)
    };
    let was_read = |cause: &&String| match cause.as_str() {
        "period" => true,
        "--header-rows" => has_line(""),
        name => has_line(name),
    };
    let is_unnamed = |cause: &&String| !table.warnings.iter().any(|said| said.contains(*cause));
    dressed
        .causes
        .iter()
        .filter(was_read)
        .filter(is_unnamed)
        .collect()
}

#[test]
fn a_dressed_table_is_read_right_or_the_cause_is_named() {
    let (mut right, mut faults) = (0, Vec::new());
    for seed in 0..tables() {
        let rng = &mut Rng::with_seed(seed);
        let known = Known::draw(rng, 4);
        let (truth, dressed) = (known.entries(), Dressed::draw(known, rng));
        let text = dressed.text(rng.choice([",", ";", "\t"]).unwrap());
        let mut fault = |what: String| faults.push(format!("seed {seed}: {what}\n{text}"));
        match read_matrix_from(text.as_bytes(), &flags("")) {
            Ok(table) if entries(&table) == truth => right += 1,
            Ok(table) if !table.warnings.is_empty() && unnamed(&dressed, &table).is_empty() => {}
            Ok(table) => fault(format!(
                "silent on {:?}: {:?}",
                unnamed(&dressed, &table),
                table.warnings
            )),
            Err(error) if error.to_string().contains(" --") => {}
            Err(error) => fault(format!("no flag in: {error}")),
        }
        match read_matrix_from(text.as_bytes(), &flags(&dressed.flags)) {
            Ok(table) if entries(&table) == truth => {}
            Ok(table) => fault(format!(
                "wrong with{}: {:?}",
                dressed.flags, table.decisions
            )),
            Err(error) => fault(format!("refused with{}: {error}", dressed.flags)),
        }
    }
    println!("{right} of {} are read unaided", tables());
    assert!(
        faults.is_empty(),
        "{} faults:\n{}",
        faults.len(),
        faults.join("\n")
    );
    assert!(right > tables() / 10, "only {right} are read unaided");
}

#[test]
fn clean_tables_are_read_right_and_hardly_ever_doubted() {
    let mut doubted = Vec::new();
    for seed in 0..tables() {
        let rng = &mut Rng::with_seed(seed);
        let (known, mut plain, form) = (Known::draw(rng, 2), Dressed::default(), rng.u8(..4));
        plain.lay_out(&known, form == 0, ["", "zone"][rng.usize(..2)], |value| {
            value.to_string()
        });
        if form == 1 {
            plain.lines = plain.lines[1..]
                .iter()
                .map(|line| line[1..].to_vec())
                .collect();
        }
        let text = plain.text(",");
        match read_matrix_from(text.as_bytes(), &flags("")) {
            Ok(table) => {
                assert_eq!(entries(&table), known.entries(), "{text}");
                doubted.extend(table.warnings.first().map(|said| format!("{said}\n{text}")));
            }
            // Three columns of whole numbers without labels could be a long table.
            Err(error) if form == 1 && error.kind() == ErrorKind::Ambiguous => {
                doubted.push(format!("{error}\n{text}"));
            }
            Err(error) => panic!("{error}\n{text}"),
        }
    }
    println!("{} of {} are doubted", doubted.len(), tables());
    assert!(
        100 * doubted.len() < tables() as usize,
        "{}",
        doubted.join("\n")
    );
}
