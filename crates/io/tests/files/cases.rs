//! The tables of `tests/cases`. With its flags each has the shape and total of `expected.tsv`.
//! Without them it has too, or else an error or a warning holds the text under `or names`.

use matscale_io::{Axis, Table, read_matrix_from, read_points, read_targets};

use crate::{assert_mentions, assert_warned, entries, flags, formats, labels, read, refused};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases");

fn case(name: &str) -> String {
    std::fs::read_to_string(format!("{FOLDER}/{name}")).unwrap()
}

fn outline(table: &Table) -> [String; 3] {
    let values = &table.matrix.values;
    let total: f64 = (0..values.len()).map(|k| values.get(k)[0]).sum();
    [table.matrix.rows as f64, table.matrix.cols as f64, total].map(|number| number.to_string())
}

/// The lines of `expected.tsv`: file, rows, columns, total, flags, and what names the doubt.
fn expected() -> Vec<Vec<String>> {
    let fields = |line: &str| line.split('\t').map(str::to_owned).collect();
    let lines: Vec<_> = case("expected.tsv").lines().skip(1).map(fields).collect();
    assert!(!lines.is_empty());
    lines
}

#[test]
fn flags_settle_every_case_without_a_warning() {
    for line in expected() {
        let table = read(case(&line[0]), &line[4]);
        assert_eq!(outline(&table), line[1..4], "{}", line[0]);
        assert_eq!(table.warnings, [""; 0], "{}", line[0]);
    }
}

#[test]
fn without_flags_a_case_is_right_or_its_doubt_is_named() {
    for line in expected() {
        let said = match read_matrix_from(case(&line[0]).as_bytes(), &flags("")) {
            Ok(table) if outline(&table) == line[1..4] => continue,
            Ok(table) => table.warnings.join("\n"),
            Err(error) => error.to_string(),
        };
        assert!(!line[5].is_empty(), "{}: {said}", line[0]);
        assert_mentions(&said, &[&line[5], "--"]);
    }
}

#[test]
fn a_case_reads_alike_however_it_is_saved() {
    for line in expected() {
        let (text, with) = (case(&line[0]), &line[4]);
        let reference = read(&text, with);
        let mut forms = formats::encodings(&text);
        for separator in [";", "\t", "|"] {
            forms.extend(formats::encodings(&text.replace(',', separator)));
        }
        forms.extend(formats::workbooks(&text));
        for (k, bytes) in forms.iter().enumerate() {
            let table = read(bytes, with);
            assert_eq!(
                entries(&table),
                entries(&reference),
                "{} as form {k}",
                line[0]
            );
            assert_eq!(
                table.frame.col_labels, reference.frame.col_labels,
                "{} as form {k}",
                line[0]
            );
            assert_eq!(table.warnings, [""; 0], "{} as form {k}", line[0]);
        }
    }
}

#[test]
fn one_file_holds_both_trip_ends() {
    let names = ["East", "North", "South"].map(String::from);
    let targets = |column: &str| {
        let spec = format!("{FOLDER}/trip-ends.csv{column}");
        read_targets(&spec, Axis::Rows, 3, Some(&names), &flags("")).map(|read| read.values)
    };
    assert_eq!(targets("#productions").unwrap(), [190.0, 200.0, 270.0]);
    assert_eq!(targets("#3").unwrap(), [170.0, 180.0, 310.0]);
    assert_mentions(&targets("").unwrap_err(), &["FILE#"]);
    assert_mentions(
        &targets("#trips").unwrap_err(),
        &["\"trips\"", "productions"],
    );
}

#[test]
fn a_zone_number_is_no_coordinate() {
    let path = format!("{FOLDER}/points-with-zone.csv");
    for with in ["", "--row-key TAZ", "--skip TAZ", "--range B1:C4"] {
        let points = read_points(path.as_ref(), &flags(with)).unwrap();
        assert_eq!(
            points.coordinates,
            [0.5, 0.25, 0.75, 0.5, 0.25, 1.0],
            "{with}"
        );
    }
}

#[test]
fn dropping_a_zone_as_totals_warns() {
    let table = read(case("zone-named-somme.csv"), "--totals drop");
    assert_eq!(labels(&table), "Aisne,Oise|Aisne,Oise");
    assert_warned(&table, &["Somme", "not sums", "--totals keep"]);
}

#[test]
fn a_mark_is_refused_with_its_place_and_its_flag() {
    refused(
        case("suppressed.csv"),
        "",
        &["line 2, column 3", "\"x\"", "--missing zero"],
    );
}
