use super::*;

const FACES: &[&[usize]] = &[&[0, 1], &[2, 0], &[1, 2]];

/// A table as records, with this share of its cells zero.
fn cells(rng: &mut Rng, shape: &[usize], zeros: f64) -> Survey {
    let count = shape.iter().product();
    let axis = |k: usize| {
        let stride: usize = shape[k + 1..].iter().product();
        (0..count)
            .map(|cell| (cell / stride % shape[k]) as u32)
            .collect()
    };
    let seeds = (0..count).map(|_| {
        if rng.f64() < zeros {
            0.0
        } else {
            0.1 + rng.f64()
        }
    });
    Survey::new(shape, (0..shape.len()).map(axis).collect(), seeds.collect())
}

fn fit(table: &Survey) -> Fitted {
    let problem = table.with_margins(Raking::table(table.variables(), &table.seeds));
    problem.solve(&Options::default()).unwrap()
}

#[test]
fn a_table_gets_the_weights_of_its_cells_as_records() {
    let rng = &mut Rng::with_seed(1);
    for shape in [[3, 4, 5], [4, 3, 1], [1, 1, 1], [2, 2, 1500], [50, 50, 50]] {
        let table = cells(rng, &shape, 0.0).aimed(rng, FACES, 1.0);
        let mut fitted = fit(&table);
        assert!(table.judge(&fitted));
        assert_near(
            &fitted.take_weights().unwrap(),
            &table.solve().weights(0).unwrap(),
            1e-7,
        );
    }
}

#[test]
fn two_margins_give_the_scaling_of_the_matrix() {
    let rng = &mut Rng::with_seed(2);
    let table = cells(rng, &[7, 9], 0.2).aimed(rng, &[&[0], &[1]], 2.0);
    let matrix = matscale::Matrix::dense(7, 9, &table.seeds).unwrap();
    let scaled = matscale::scale(matrix, &table.margins[0].1, &table.margins[1].1).unwrap();
    assert_near(
        &fit(&table).weights(0).unwrap(),
        &scaled.scaled_dense(&matrix).unwrap(),
        1e-7,
    );
}

#[test]
fn sparse_tables_with_too_many_categories_for_a_factor_converge() {
    for seed in 0..4 {
        let rng = &mut Rng::with_seed(seed);
        let mut table = cells(rng, &[14, 14, 14], 0.6).aimed(rng, FACES, 3.0);
        table.bounds = [UNBOUNDED, (0.04, 21.0)][seed as usize % 2];
        assert!(table.judge(&fit(&table)));
    }
}

#[test]
fn faces_that_agree_in_pairs_may_still_admit_no_table() {
    // The first two axes are mostly equal, and so are the last two, but the outer two differ.
    let mut table = cells(&mut Rng::with_seed(3), &[2, 2, 2], 0.0);
    let (same, other) = (vec![9.0, 1.0, 1.0, 9.0], vec![1.0, 9.0, 9.0, 1.0]);
    table.margins = vec![
        (vec![0, 1], same.clone()),
        (vec![1, 2], same),
        (vec![0, 2], other),
    ];
    let fitted = fit(&table);
    assert!(!table.judge(&fitted));
    assert_eq!(only(&fitted).certificate.as_ref().unwrap().terms.len(), 3);
}

#[test]
fn a_local_conflict_in_a_large_table_is_told_locally() {
    let rng = &mut Rng::with_seed(4);
    let mut table = cells(rng, &[20, 20, 20], 0.0).aimed(rng, FACES, 0.5);
    // All of one category of the first face must then fit into one cell.
    (table.seeds[1..20]).fill(0.0);
    let mut truth = vec![1.0; 8000];
    truth[1..20].fill(5.0);
    table.margins = FACES
        .iter()
        .map(|&m| (m.into(), table.sums(m, &truth)))
        .collect();
    let fitted = fit(&table);
    assert!(!table.judge(&fitted));
    assert_eq!(only(&fitted).certificate.as_ref().unwrap().terms.len(), 2);
}
