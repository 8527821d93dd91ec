//! Real matrices, with `f64` and subgroups each on and off: passes and solves against the CPU's.

use std::path::{Path, PathBuf};
use std::process::Command;

use matscale::{Matrix, Options, Problem, Solver};

use crate::common::{VARIANTS, miss};
use crate::coordinates::magnitudes;
use crate::passes::assert_agrees_at;
use crate::solves::solver;

/// The files of a data folder whose names end so. There are `count`.
fn files(folder: &str, ending: &str, count: usize) -> Vec<PathBuf> {
    let data = std::env::var_os("MATSCALE_DATA").expect("MATSCALE_DATA names the data folder");
    let paths = Path::new(&data)
        .join(folder)
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths
        .filter(|path| path.to_string_lossy().ends_with(ending))
        .collect();
    assert_eq!(paths.len(), count);
    paths
}

/// The text of a file, which may be compressed.
fn text(path: &Path) -> String {
    println!("{}", path.display());
    let output = Command::new("gzip").arg("-dcf").arg(path).output().unwrap();
    assert!(output.status.success());
    String::from_utf8(output.stdout).unwrap()
}

/// The numbers of a table with a header, without the column of labels.
fn table(path: &Path) -> Vec<f64> {
    let text = text(path);
    let cells = text
        .lines()
        .skip(1)
        .flat_map(|line| line.split(',').skip(1));
    cells.map(|cell| cell.parse().unwrap()).collect()
}

fn assert_solves_agree(matrix: Matrix<'_, f64>, rows: &[f64], cols: &[f64]) {
    let problem = Problem::new(matrix).row_targets(rows).col_targets(cols);
    let expected = Solver::default().solve(&problem).unwrap().clone();
    let contexts = &VARIANTS[2..3];
    for context in VARIANTS.iter() {
        // The solver would mend a wrong pass, so one is compared by itself, at the widest factors.
        assert_agrees_at(context, matrix, (rows, expected.log_col_factors()));
    }
    for context in contexts {
        let mut solver = solver(context, Options::default());
        let found = solver.solve(&problem).unwrap();
        let report = found.report();
        let (passes, on_device) = (report.passes, report.device_passes);
        println!(
            "  {}: {passes} passes, {on_device} on the device; the CPU {}",
            context.adapter(),
            expected.report().passes
        );
        assert_eq!(report.status, expected.status());
        assert_eq!(report.certificate, expected.report().certificate);
        assert!(on_device > 0);
        let logs = (found.log_row_factors(), found.log_col_factors());
        assert!(report.certificate.is_some() || miss(&matrix, logs, (rows, cols)) <= 1e-9);
    }
}

/// Solves to targets of 1, or of 0 for a line that is empty.
fn assert_coordinates_agree(path: &Path) {
    let owned = magnitudes(&text(path));
    let matrix = owned.view();
    let mut targets = vec![0.0; matrix.rows()];
    matrix.nonzeros().for_each(|(row, ..)| targets[row] = 1.0);
    let mut cols = vec![0.0; matrix.cols()];
    matrix.nonzeros().for_each(|(_, col, _)| cols[col] = 1.0);
    let share = targets.iter().sum::<f64>() / cols.iter().sum::<f64>();
    cols.iter_mut().for_each(|target| *target *= share);
    assert_solves_agree(matrix, &targets, &cols);
}

#[test]
#[ignore = "needs MATSCALE_DATA"]
fn suitesparse_matrices_agree() {
    files("sparse", ".mtx", 15)
        .iter()
        .for_each(|path| assert_coordinates_agree(path));
}

#[test]
#[ignore = "needs MATSCALE_DATA"]
fn contact_maps_agree() {
    files("hic", ".mtx.gz", 2)
        .iter()
        .for_each(|path| assert_coordinates_agree(path));
}

#[test]
#[ignore = "needs MATSCALE_DATA"]
fn trip_tables_agree() {
    for path in files("trips", ".rows.csv", 4) {
        let [values, rows, cols] = [".csv", ".rows.csv", ".cols.csv"].map(|ending| {
            table(Path::new(
                &path.to_string_lossy().replace(".rows.csv", ending),
            ))
        });
        assert_solves_agree(
            Matrix::dense(rows.len(), cols.len(), &values).unwrap(),
            &rows,
            &cols,
        );
    }
}
