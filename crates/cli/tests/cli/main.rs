//! Drives the real binary in a scratch folder, and judges its files by recomputed sums.

mod batch;
mod calibrate;
mod exact;
mod files;
mod input;
mod jobs;
mod limits;
mod margins;
mod normalise;
mod output;
mod planning;
mod rake;
mod released;
mod scale;
mod unused;
mod verdicts;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

type Rows = Vec<Vec<f64>>;

/// A scratch folder that holds a copy of the example data.
struct Folder(tempfile::TempDir);

#[derive(Debug)]
struct Ran {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/data");
        for file in fs::read_dir(examples).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), folder.0.path().join(file.file_name())).unwrap();
        }
        folder
    }

    /// A folder in which `a.csv` holds `rows`, written as `1 2; 3 4`.
    fn with(rows: &str) -> Self {
        let (folder, text) = (Self::new(), rows.replace("; ", "\n").replace(' ', ","));
        folder.write("a.csv", text + "\n");
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn listing(&self) -> Vec<PathBuf> {
        let files = fs::read_dir(self.0.path()).unwrap();
        let mut paths: Vec<_> = files.map(|file| file.unwrap().path()).collect();
        paths.sort();
        paths
    }

    /// The cells of a CSV file that has no quotes.
    fn cells(&self, name: &str) -> Vec<Vec<String>> {
        let split = |line: &str| line.split(',').map(str::to_owned).collect();
        self.read(name).lines().map(split).collect()
    }

    /// The numbers of a CSV file, without its labels.
    fn matrix(&self, name: &str) -> Rows {
        let numbers = |line: Vec<String>| line.iter().flat_map(|cell| cell.parse()).collect();
        let rows = self.cells(name).into_iter().map(numbers);
        rows.filter(|row: &Vec<f64>| !row.is_empty()).collect()
    }

    /// The row and column log-factors in a file of factors.
    fn logs(&self, name: &str) -> [Vec<f64>; 2] {
        let cells = self.cells(name);
        ["row", "col"].map(|axis| {
            let lines = cells.iter().filter(|line| line[0] == axis);
            lines.map(|line| line[4].parse().unwrap()).collect()
        })
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_matscale"));
        command.args(line.split(' ')).current_dir(self.0.path());
        command.env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
        command
    }

    #[track_caller]
    fn run(&self, line: &str, code: i32) -> Ran {
        finish(&mut self.command(line), code)
    }

    #[track_caller]
    fn report(&self, line: &str, code: i32) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json"), code).stdout).unwrap()
    }

    /// Expects exit code 2, a message with all of `words`, and no change to the folder.
    #[track_caller]
    fn refuses(&self, line: &str, words: &[&str]) {
        let before = self.listing();
        let ran = self.run(line, 2);
        assert_says(&ran.stderr, words);
        assert_eq!((ran.stdout.as_str(), self.listing()), ("", before));
    }
}

#[track_caller]
fn finish(command: &mut Command, code: i32) -> Ran {
    let output = command.output().unwrap();
    let ran = Ran {
        code: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    };
    assert_eq!(ran.code, Some(code), "{command:?}: {ran:?}");
    ran
}

#[track_caller]
fn assert_says(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "no {word:?} in {text:?}");
    }
}

/// Within `tolerance`, which is relative for values above 1.
#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs().max(1.0);
    let agree = found.len() == expected.len() && found.iter().zip(expected).all(near);
    assert!(agree, "{found:?} is not {expected:?}");
}

fn transposed(matrix: &Rows) -> Rows {
    let column = |col| matrix.iter().map(|row| row[col]).collect();
    (0..matrix[0].len()).map(column).collect()
}

#[track_caller]
fn assert_sums(matrix: &Rows, rows: &[f64], cols: &[f64], tolerance: f64) {
    let sums = |lines: &Rows| Vec::from_iter(lines.iter().map(|line| line.iter().sum::<f64>()));
    assert_near(&sums(matrix), rows, tolerance);
    assert_near(&sums(&transposed(matrix)), cols, tolerance);
}

/// `matrix` under these row and column log-factors.
fn rescaled(matrix: &Rows, [rows, cols]: &[Vec<f64>; 2]) -> Rows {
    let line = |(line, x): (&Vec<f64>, &f64)| {
        let entries = line.iter().zip(cols);
        entries.map(|(entry, y)| entry * (x + y).exp()).collect()
    };
    matrix.iter().zip(rows).map(line).collect()
}

const TRIPS: &str = "scale trips.csv --rows origins.csv --cols destinations.csv";
const ORIGINS: [f64; 5] = [700.0, 1400.0, 800.0, 300.0, 600.0];
const DESTINATIONS: [f64; 5] = [720.0, 1600.0, 900.0, 310.0, 270.0];
