//! Gravity models, known cells, and soft targets with signs.

use crate::{DESTINATIONS, Folder, ORIGINS, TRIPS, assert_near, assert_sums};

#[test]
fn a_gravity_model_has_its_mean_cost_or_gives_the_range() {
    let folder = Folder::with("2 8 15; 8 3 6; 15 6 2");
    let line =
        "transport --cost a.csv --rows 100,200,300 --cols 250,150,200 -o out.csv --mean-cost";
    folder.refuses(&format!("{line} 4"), &["from 4.25 to 7.54166"]);
    let report = folder.report(&format!("{line} 6.5"), 0);
    assert_near(
        &[report["reg"].as_f64().unwrap()],
        &[15.495_400_443_2],
        1e-7,
    );
    assert_near(
        &folder.matrix("out.csv")[0],
        &[64.702_249_2, 19.431_960_1, 15.865_790_7],
        1e-7,
    );
}

#[test]
fn known_cells_take_their_values_from_a_long_or_a_wide_file() {
    let folder = Folder::new();
    folder.write(
        "long.csv",
        "from,to,trips\nHarbour,Campus,150\nHills,Airport,0\n",
    );
    folder.write("wide.csv", "zone,Airport,Campus\nHills,0,\nHarbour,,150\n");
    for file in ["long.csv", "wide.csv"] {
        let report = folder.report(&format!("{TRIPS} --known {file} -o out.csv"), 0);
        let found = folder.matrix("out.csv");
        assert_eq!(
            (&report["known_cells"], found[0][2], found[4][3]),
            (&2.into(), 150.0, 0.0)
        );
        assert_sums(&found, &ORIGINS, &DESTINATIONS, 1e-9);
    }
}

#[test]
fn signed_cells_take_soft_targets() {
    let folder = Folder::with("7 3 -2; 2 9 1; -6 1 2");
    let line = "scale a.csv --signed --rows=9,13,-2 --cols 4,15,3 --factors factors.csv -o out.csv";
    let report = folder.report(&format!("{line} --soft-cols 2"), 0);
    let logs = &folder.logs("factors.csv")[1];
    let wanted = [0, 1, 2].map(|col| [4.0, 15.0, 3.0][col] * (-logs[col] / 2.0).exp());
    assert_sums(&folder.matrix("out.csv"), &[9.0, 13.0, -2.0], &wanted, 1e-8);
    assert_eq!(report["gave_way"].as_array().unwrap().len(), 3);
    folder.refuses(
        "scale a.csv --signed --rows 1,2,3 --cols-max 9",
        &["no range"],
    );
}
