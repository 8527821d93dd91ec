use matscale_io::{Field, Format, Frame, Matrix, Output, Storage, Values};

use crate::{assert_mentions, read, rewritten, saved, written};

const EXTENSIONS: [&str; 8] = [
    "mtx", "csv", "tsv", "npy", "npz", "xlsx", "MTX.GZ", "csv.gz",
];

fn bits(matrix: &Matrix) -> (usize, Vec<[u64; 2]>) {
    let values = matrix.to_row_major().unwrap();
    (
        matrix.rows,
        (0..values.len())
            .map(|k| values.get(k).map(f64::to_bits))
            .collect(),
    )
}

fn any_double(rng: &mut fastrand::Rng) -> f64 {
    let special = [
        -0.0,
        1.234,
        5e-324,
        f64::MAX,
        f64::INFINITY,
        f64::NEG_INFINITY,
        1e21,
        100.0,
    ];
    Some(f64::from_bits(rng.u64(..)))
        .filter(|value| !value.is_nan() && rng.bool())
        .unwrap_or_else(|| rng.choice(special).unwrap())
}

#[test]
fn every_format_reads_back_to_the_same_bits() {
    let mut rng = fastrand::Rng::with_seed(3);
    for round in 0..36 {
        let (rows, cols) = (rng.usize(1..6), rng.usize(1..6));
        let (mut row_starts, mut col_indices) = (vec![0], Vec::new());
        for _ in 0..rows {
            col_indices.extend((0..cols as u32).filter(|_| rng.bool()));
            row_starts.push(col_indices.len());
        }
        let (count, storage) = match round % 3 {
            0 => (rows * cols, Storage::RowMajor),
            1 => (rows * cols, Storage::ColMajor),
            _ => (
                col_indices.len(),
                Storage::Csr {
                    row_starts,
                    col_indices,
                },
            ),
        };
        let values = match round % 4 {
            0 => Values::F32((0..count).map(|_| rng.f32()).collect()),
            1 => Values::Complex(
                (0..count)
                    .map(|_| [any_double(&mut rng), any_double(&mut rng)])
                    .collect(),
            ),
            _ => Values::F64((0..count).map(|_| any_double(&mut rng)).collect()),
        };
        let matrix = Matrix {
            rows,
            cols,
            storage,
            values,
        };
        for extension in EXTENSIONS
            .iter()
            .filter(|name| round % 4 != 1 || !name.contains("sv") && **name != "xlsx")
        {
            assert_eq!(
                bits(&read(written(extension, &matrix, &Frame::default()), "").matrix),
                bits(&matrix),
                "{extension} {matrix:?}"
            );
        }
    }
}

#[test]
fn rows_from_a_callback_equal_the_stored_matrix() {
    let matrix = Matrix {
        rows: 2,
        cols: 4,
        storage: Storage::RowMajor,
        values: Values::F64((0..8).map(|k| f64::from(k) / 7.0).collect()),
    };
    for extension in EXTENSIONS {
        let fill = |row: usize, values: &mut [f64]| {
            values
                .iter_mut()
                .zip(4 * row..)
                .for_each(|(value, k)| *value = k as f64 / 7.0)
        };
        let bytes = saved(&format!("plan.{extension}"), |output| {
            output.write_rows(output.matrix_format(None)?, 2, 4, &Frame::default(), fill)
        });
        assert_eq!(bits(&read(bytes, "").matrix), bits(&matrix), "{extension}");
    }
}

#[test]
fn awkward_labels_read_back_the_same() {
    let names = [
        "=1+1",
        "'=1+1",
        "+x",
        "-2+3",
        "@A1",
        "a;=b",
        "a,\"b\"",
        "two\nlines",
        "<b>",
        "007",
        "-1",
        "'s",
        "Zürich",
        "_x0041_",
    ]
    .map(String::from);
    let size = names.len();
    let matrix = Matrix {
        rows: size,
        cols: size,
        storage: Storage::RowMajor,
        values: Values::F64(vec![0.5; size * size]),
    };
    let mut frame = Frame::labelled(Some(names.to_vec()), Some(names.to_vec()));
    frame.corner = "=zone".into();
    for extension in ["csv", "tsv", "xlsx"] {
        assert_eq!(
            read(written(extension, &matrix, &frame), "").frame,
            frame,
            "{extension}"
        );
    }
}

#[test]
fn text_never_becomes_a_formula() {
    assert_eq!(
        rewritten(&read(
            "zone,=1+1,-1\n@x,1,2\n\"a;=b\",3,4\n",
            "--labels both"
        )),
        "zone,'=1+1,-1\n'@x,1.0,2.0\n\"a;=b\",3.0,4.0\n"
    );
    let record = [
        Field::Text("=1+1"),
        Field::Count(3),
        Field::Empty,
        Field::Number(-0.1),
    ];
    assert_eq!(
        saved("factors.csv", |output| output
            .write_records(&["a", "b", "c", "d"], [record])),
        b"a,b,c,d\n'=1+1,3,,-0.1\n"
    );
}

#[test]
fn a_format_that_cannot_hold_the_matrix_is_refused_beforehand() {
    let folder = tempfile::tempdir().unwrap();
    let output = Output::create(&folder.path().join("out.docx")).unwrap();
    assert_mentions(
        &output.matrix_format(None).unwrap_err(),
        &["out.docx", ".mtx"],
    );
    assert_mentions(
        &output.check_dense(Format::Xlsx, 10, 20_000).unwrap_err(),
        &["worksheet"],
    );
    let complex = Matrix {
        rows: 1,
        cols: 1,
        storage: Storage::RowMajor,
        values: Values::Complex(vec![[1.0, 2.0]]),
    };
    assert_mentions(
        &output
            .check_matrix(Format::Csv, &complex, &Frame::default())
            .unwrap_err(),
        &["complex"],
    );
    let sparse = read(
        "%%MatrixMarket matrix coordinate real general\n100000 100000 0\n",
        "",
    );
    assert_mentions(
        &output
            .check_matrix(Format::Npy, &sparse.matrix, &sparse.frame)
            .unwrap_err(),
        &["every zero"],
    );
}
