//! Masks and offsets in logits, for one matrix and for batches.

use crate::{Folder, assert_near};

/// Each precision with its tolerance and its finite masks.
const PRECISIONS: [(&str, f64, [f64; 3]); 2] = [
    ("f32", 3e-5, [-1e9, -1e30, f32::MIN as f64]),
    ("f64", 3e-9, [-1e9, -1e30, f64::MIN]),
];

/// Expects the first row of the scaled 2×2 `logs` from `scale` and from `batch` with each of `batches`.
#[track_caller]
fn assert_first_row(
    logs: [f64; 4],
    flags: &str,
    batches: &[&str],
    expected: [f64; 2],
    tolerance: f64,
) {
    let [a, b, c, d] = logs;
    let folder = Folder::with(&format!("{a:e} {b:e}; {c:e} {d:e}"));
    folder.run(&format!("scale a.csv --log {flags} -o out.csv"), 0);
    assert_near(&folder.matrix("out.csv")[0], &expected, tolerance);

    let header = format!(
        "{:117}\n",
        "{'descr': '<f8', 'fortran_order': False, 'shape': (1, 2, 2), }"
    );
    let values = logs.map(f64::to_le_bytes).concat();
    folder.write(
        "a.npy",
        [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), &values].concat(),
    );
    for rounds in batches {
        folder.run(&format!("batch a.npy --log {flags}{rounds} -o out.npy"), 0);
        let bytes = std::fs::read(folder.path("out.npy")).unwrap();
        let width = if flags.contains("f32") { 4 } else { 8 };
        let value = |bytes: &[u8]| match bytes.try_into() {
            Ok(single) => f32::from_le_bytes(single).into(),
            Err(_) => f64::from_le_bytes(bytes.try_into().unwrap()),
        };
        let found: Vec<f64> = bytes[bytes.len() - 4 * width..]
            .chunks(width)
            .map(value)
            .collect();
        assert_near(&found[..2], &expected, tolerance);
    }
}

#[test]
fn a_line_that_is_masked_throughout_is_a_line_of_ones() {
    let diagonal = 1.0 / (1.0 + 0.5f64.exp());
    for (precision, tolerance, masks) in PRECISIONS {
        for logs in masks
            .into_iter()
            .flat_map(|x| [[0.0, 1.0, x, x], [0.0, x, 1.0, x]])
        {
            let (flags, batches) = (format!("--precision {precision}"), ["", " --rounds 20"]);
            assert_first_row(
                logs,
                &flags,
                &batches,
                [diagonal, 1.0 - diagonal],
                tolerance,
            );
        }
    }
}

#[test]
fn large_logits_converge_in_f32() {
    let (logs, diagonal) = ([400.0, 401.0, 403.0, 400.0], 1.0 / (1.0 + 2f64.exp()));
    let expected = [diagonal, 1.0 - diagonal];
    assert_first_row(
        logs,
        "--precision f32",
        &["", " --rounds 40"],
        expected,
        3e-5,
    );
}

#[test]
fn a_finite_mask_is_crossed_when_it_must_be() {
    for (precision, tolerance, masks) in PRECISIONS {
        for x in masks {
            let flags = format!("--precision {precision} --rows 5,4 --cols 2,7");
            assert_first_row([0.0, x, x, 0.0], &flags, &[""], [2.0, 3.0], tolerance);
        }
    }
}

#[test]
fn a_finite_mask_that_need_not_be_crossed_is_not() {
    for (precision, tolerance, masks) in PRECISIONS {
        for x in masks {
            let flags = format!("--precision {precision} --rows 2,7 --cols 5,4");
            assert_first_row([0.0, x, 1.0, 2.0], &flags, &[""], [2.0, 0.0], tolerance);
        }
    }
}

#[test]
fn the_factors_keep_their_digits_beside_a_mask() {
    let folder = Folder::with("0 1; -1e30 -1e30");
    folder.write("ones.csv", "1,1\n1,1\n");
    for command in ["scale a.csv", "batch --matrix a.csv"] {
        folder.run(&format!("{command} --log --factors f.csv"), 0);
        let cells = folder.cells("f.csv");
        let last = cells[0].len() - 1;
        assert_eq!(cells[0][last], "log_remainder");
        let part = |line: usize, column: usize| cells[line][column].parse::<f64>().unwrap();
        let corner = (-1e30 + part(2, 4)) + part(4, 4) + part(2, last) + part(4, last);
        assert_near(&[corner.exp()], &[1.0 / (1.0 + 0.5f64.exp())], 1e-9);
    }
    folder.run("scale ones.csv --log --factors f.csv", 0);
    assert_eq!(folder.cells("f.csv")[0].len(), 5);
}
