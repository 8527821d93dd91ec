//! Times the diagnosis on large patterns whose verdicts are known by construction.
//!
//! `cargo run --release -p matscale-bench --bin diagnosis [PART OF A CASE'S NAME]`

use std::time::Instant;

use fastrand::Rng;
use matscale::{Matrix, Problem, Scalability, SparseMatrix};

/// An entry, and the flow through it that the targets are the sums of.
type Entry = (usize, usize, f64);

/// A name, the verdict, the side of the matrix, and the entries of a row.
type Case = (
    &'static str,
    Scalability,
    usize,
    fn(usize, usize, &mut Rng) -> Vec<Entry>,
);

const MILLION: usize = 1_000_000;

const SPARSE: [Case; 9] = [
    (
        "path, targets of 1",
        Scalability::Asymptotic,
        MILLION,
        |i, n, _| {
            [(i, i, 1.0), (i, i + 1, 0.0)]
                .into_iter()
                .filter(|e| e.1 < n)
                .collect()
        },
    ),
    (
        "path, real targets",
        Scalability::Exact,
        MILLION,
        |i, n, random| {
            (i..n.min(i + 2))
                .map(|j| (i, j, 0.1 + random.f64()))
                .collect()
        },
    ),
    (
        "band of 3, real targets",
        Scalability::Exact,
        MILLION,
        |i, n, random| {
            (i.saturating_sub(1)..n.min(i + 2))
                .map(|j| (i, j, 0.1 + random.f64()))
                .collect()
        },
    ),
    (
        "grid, real targets",
        Scalability::Exact,
        MILLION,
        |i, n, random| {
            let near = [i, i + 1, i.wrapping_sub(1), i + 1000, i.wrapping_sub(1000)];
            near.into_iter()
                .filter(|&j| j < n)
                .map(|j| (i, j, 0.1 + random.f64()))
                .collect()
        },
    ),
    (
        "10 a row, targets of 1",
        Scalability::Exact,
        MILLION,
        |i, n, random| {
            let others = (0..8).map(|_| (i, random.usize(..n), 0.0));
            others.chain([(i, i, 1.0), (i, (i + 1) % n, 0.0)]).collect()
        },
    ),
    (
        "10 a row, real targets",
        Scalability::Exact,
        MILLION,
        |i, n, random| {
            (0..10)
                .map(|_| (i, random.usize(..n), 0.1 + random.f64()))
                .collect()
        },
    ),
    (
        "10 a row, targets over 30 decades",
        Scalability::Exact,
        MILLION,
        |i, n, random| {
            let size = |line: usize| 1e-30f64.powf(line as f64 / n as f64);
            let near = |random: &mut Rng| random.usize(i.saturating_sub(n / 20)..n.min(i + n / 20));
            (0..10)
                .map(|_| near(random))
                .map(|j| (i, j, size(i.max(j))))
                .collect()
        },
    ),
    (
        "10 a row, 1,000 blocks",
        Scalability::Asymptotic,
        MILLION,
        |i, n, random| {
            let start = i / 1000 * 1000;
            let later = (i, random.usize(start..n), 0.0);
            let inside = (0..9).map(|_| (i, start + random.usize(..1000), 0.1 + random.f64()));
            inside.chain([later]).collect()
        },
    ),
    (
        "10 a row, half overloaded",
        Scalability::Infeasible,
        MILLION,
        |i, n, random| {
            let reach = if i < n / 2 { n / 2 - 100 } else { n };
            let others = (0..10).map(|_| (i, random.usize(..reach), 0.0));
            others.chain([(i, i, -1.0)]).collect()
        },
    ),
];

const DENSE: [Case; 3] = [
    ("dense, no zeros", Scalability::Exact, 4000, |i, n, _| {
        (0..n).map(|j| (i, j, 1.0)).collect()
    }),
    (
        "dense triangle",
        Scalability::Asymptotic,
        4000,
        |i, n, _| (i..n).map(|j| (i, j, f64::from(i == j))).collect(),
    ),
    (
        "dense, wide band",
        Scalability::Exact,
        4000,
        |i, n, random| {
            (i.saturating_sub(500)..n.min(i + 500))
                .map(|j| (i, j, random.f64()))
                .collect()
        },
    ),
];

/// Shuffles a case's rows and columns, and times it. A negative flow counts in the targets by its
/// magnitude, but has no entry.
fn run((name, verdict, size, row): Case, dense: bool) -> matscale::Result<()> {
    let mut random = Rng::with_seed(1);
    let [rows, cols] = [(); 2].map(|()| {
        let mut order: Vec<usize> = (0..size).collect();
        random.shuffle(&mut order);
        order
    });
    let (mut row_targets, mut col_targets) = (vec![0.0; size], vec![0.0; size]);
    let mut triplets = Vec::new();
    for (i, j, flow) in (0..size).flat_map(|i| row(i, size, &mut random)) {
        row_targets[rows[i]] += flow.abs();
        col_targets[cols[j]] += flow.abs();
        triplets.extend((flow >= 0.0).then_some((rows[i], cols[j], 1.0)));
    }
    let sparse = SparseMatrix::from_triplets(size, size, triplets)?;
    let mut values = Vec::new();
    let mut matrix = sparse.view();
    if dense {
        values.resize(size * size, 0.0);
        matrix
            .entries()
            .for_each(|(i, j, value)| values[i * size + j] = value);
        matrix = Matrix::dense(size, size, &values)?;
    }
    let start = Instant::now();
    let found = matscale::check(
        &Problem::new(matrix)
            .row_targets(&row_targets)
            .col_targets(&col_targets),
    )?;
    let seconds = start.elapsed().as_secs_f64();
    let nonzeros = matrix.nonzeros().count();
    println!(
        "| {name} | {nonzeros} | {} | {} | {seconds:.2} |",
        found.scalability(),
        found.blocks()
    );
    assert_eq!(found.scalability(), verdict);
    Ok(())
}

fn main() -> matscale::Result<()> {
    let wanted = std::env::args().nth(1).unwrap_or_default();
    println!("| Pattern | Non-zeros | Verdict | Blocks | Seconds |\n|---|---|---|---|---|");
    let cases = DENSE
        .map(|case| (case, true))
        .into_iter()
        .chain(SPARSE.map(|case| (case, false)));
    cases
        .filter(|(case, _)| case.0.contains(&wanted))
        .try_for_each(|(case, dense)| run(case, dense))
}
