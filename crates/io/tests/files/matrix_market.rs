use matscale_io::{Place, Values};

use crate::{assert_decided, entries, gzip, read, refused};

fn file(kind: &str, body: &str) -> String {
    format!("%%MatrixMarket matrix {kind}\n{body}")
}

#[test]
fn every_field_and_symmetry_expands_to_its_matrix() {
    for (kind, body, expected) in [
        (
            "coordinate real general",
            "2 3 2\n2 3 1.5\n1 1 -2\n",
            "-2 0 0; 0 0 1.5",
        ),
        (
            "coordinate integer symmetric",
            "2 2 2\n1 1 7\n2 1 3\n",
            "7 3; 3 0",
        ),
        ("coordinate pattern symmetric", "2 2 1\n2 1\n", "0 1; 1 0"),
        (
            "coordinate real skew-symmetric",
            "2 2 1\n2 1 3\n",
            "0 -3; 3 0",
        ),
        ("coordinate real general", "1 2 0\n", "0 0"),
        (
            "array real general",
            "2 3\n1\n2\n3\n4\n5\n6\n",
            "1 3 5; 2 4 6",
        ),
        ("array real symmetric", "2 2\n1\n2\n3\n", "1 2; 2 3"),
        (
            "array integer skew-symmetric",
            "3 3\n1\n2\n3\n",
            "0 -1 -2; 1 0 -3; 2 3 0",
        ),
    ] {
        assert_eq!(entries(&read(file(kind, body), "")), expected, "{kind}");
    }
}

#[test]
fn hermitian_entries_mirror_as_conjugates() {
    let expected = Values::Complex(vec![[1.0, 0.0], [2.0, -3.0], [2.0, 3.0], [4.0, 0.0]]);
    for text in [
        file("array complex hermitian", "2 2\n1 0\n2 3\n4 0\n"),
        file(
            "coordinate complex hermitian",
            "2 2 3\n1 1 1 0\n2 1 2 3\n2 2 4 0\n",
        ),
    ] {
        assert_eq!(read(text, "").matrix.to_row_major().unwrap(), expected);
    }
}

#[test]
fn duplicates_add_up_and_are_reported() {
    let table = read(
        file(
            "coordinate real general",
            "2 2 4\n2 2 1\n1 2 5\n2 2 0.5\n2 1 3\n",
        ),
        "",
    );
    assert_eq!(
        (entries(&table).as_str(), table.matrix.values.len()),
        ("0 5; 3 1.5", 3)
    );
    assert_decided(&table, "added up");
}

#[test]
fn mess_gives_the_clean_result() {
    let clean = file("coordinate real general", "2 2 2\n1 1 150\n2 2 0.025\n");
    let utf16: Vec<u8> = format!("\u{feff}{clean}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [
        clean.replace('\n', "\r\n").into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        clean
            .replace('\n', "\n\n% note\n")
            .replace(' ', " \t ")
            .into_bytes(),
        clean
            .replace("150", "1.5D+02")
            .replace("0.025", "+.25d-1")
            .into_bytes(),
        format!("\u{feff}{}", clean.trim_end().to_uppercase()).into_bytes(),
        gzip(clean.as_bytes()),
        utf16,
    ] {
        assert_eq!(entries(&read(bytes, "")), "150 0; 0 0.025");
    }
    assert_eq!(
        read(file("array real general", "2 1\n1.5-100\n-inf\n"), "")
            .matrix
            .values,
        Values::F64(vec![1.5e-100, f64::NEG_INFINITY])
    );
}

#[test]
fn faults_name_their_line_and_what_was_found() {
    for (body, line, part) in [
        ("2 2 1\n3 1 1\n", 3, "row index is \"3\""),
        ("2 2 1\n1 0 1\n", 3, "column index is \"0\""),
        ("2 2 1\n1 1 1,5\n", 3, "\"1,5\""),
        ("2 2 1\n1 1 nan\n", 3, "\"nan\""),
        ("2 2 1\n1 1 1e999\n", 3, "largest number"),
        ("2 2 1\n1 1.5\n", 3, "ROW COLUMN VALUE"),
        ("2 2 1\n1 1 1 1\n", 3, "ROW COLUMN VALUE"),
        ("2 2 1\n1 1 1\n\n%\n2 2 1\n", 6, "beyond the 1 entries"),
        ("2 2 3\n1 1 1\n", 3, "after 1 of the 3"),
        ("%\n2 -2 3\n", 3, "ROWS COLUMNS ENTRIES"),
    ] {
        assert_eq!(
            refused(file("coordinate real general", body), "", &[part]).place(),
            Some(Place::Line(line)),
            "{body:?}"
        );
    }
    refused(
        file("coordinate real symmetric", "2 3 0\n"),
        "",
        &["line 2", "symmetry"],
    );
    refused(
        file("coordinate real skew-symmetric", "2 2 1\n1 1 4\n"),
        "",
        &["line 3", "diagonal"],
    );
    refused(
        file("coordinate text general", "2 2 0\n"),
        "",
        &["line 1", "\"text\""],
    );
}

#[test]
fn indices_of_every_length_are_read_exactly() {
    let cols = [
        1,
        10,
        987,
        6543,
        21_098,
        765_432,
        1_098_765,
        43_210_987,
        654_321_098,
        4_294_967_295_u32,
    ];
    let lines: String = cols
        .iter()
        .map(|col| format!("1 {col} 1.0000000\n"))
        .collect();
    let table = read(
        file(
            "coordinate real general",
            &format!("1 4294967295 10\n{lines}"),
        ),
        "--max-entries 5000000000",
    );
    let mut found = Vec::new();
    table
        .matrix
        .for_each_entry(|_, col, _| found.push(col as u32 + 1));
    assert_eq!(found, cols);
}

#[test]
fn threads_change_neither_the_bits_nor_the_line_of_a_fault() {
    const SIZE: usize = 700;
    const COUNT: usize = 400_000;
    let (mut rng, mut sums, mut body) = (
        fastrand::Rng::with_seed(1),
        vec![0.0; SIZE * SIZE],
        String::new(),
    );
    for _ in 0..COUNT {
        let (row, col, value) = (rng.usize(..SIZE), rng.usize(..SIZE), rng.f64());
        sums[row * SIZE + col] += value;
        body += &format!("{} {} {value}\r\n", row + 1, col + 1);
    }
    let (expected, text) = (
        Values::F64(sums),
        file(
            "coordinate real general",
            &format!("{SIZE} {SIZE} {COUNT}\n{body}"),
        ),
    );
    for threads in ["--threads 1", "--threads 3"] {
        assert!(read(&text, threads).matrix.to_row_major().unwrap() == expected);
        assert_eq!(
            refused(format!("{text}x\n{body}y\n"), threads, &["\"x\""]).place(),
            Some(Place::Line(COUNT as u64 + 3))
        );
    }
}
