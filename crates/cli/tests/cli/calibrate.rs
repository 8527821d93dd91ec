use super::*;

/// A folder with these files, whose lines are set apart by ` / `.
fn with_files(files: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    for (name, lines) in files {
        folder.write(name, lines.replace(" / ", "\n") + "\n");
    }
    folder
}

/// Runs a raking, and checks the last columns of its records, line by line.
#[track_caller]
fn assert_weights<const N: usize>(folder: &Folder, flags: &str, right: &[[f64; N]]) {
    folder.run(&format!("rake {flags} -o out.csv"), 0);
    let lines = folder.cells("out.csv");
    assert_eq!(lines.len(), right.len() + 1);
    for (line, right) in lines[1..].iter().zip(right) {
        for (cell, right) in line[line.len() - N..].iter().zip(right) {
            let found: f64 = cell.parse().unwrap();
            assert!((found - right).abs() <= 1e-8 * right, "{lines:?}");
        }
    }
}

#[track_caller]
fn assert_tells(folder: &Folder, line: &str, code: i32, words: &[&str]) {
    let ran = folder.run(line, code);
    assert_says(&format!("{}{}", ran.stdout, ran.stderr), words);
}

#[test]
fn firms_meet_their_staff_totals() {
    let folder = with_files(&[
        ("r.csv", "sector,staff / shop,10 / shop,30 / mill,200"),
        ("staff.csv", "sector,staff / shop,400 / mill,1000"),
        ("all.csv", "staff / 240"),
        ("n.csv", "sector,n / shop,10 / mill,5"),
    ]);
    let right = [[2.3244110521], [12.5585296493], [5.0]];
    assert_weights(&folder, "r.csv --sum staff.csv", &right);
    assert_weights(&folder, "r.csv --sum all.csv", &[[1.0]; 3]);
    assert_tells(
        &folder,
        "rake r.csv --margin staff.csv",
        0,
        &["--sum staff.csv"],
    );
    let words = ["staff in sector=shop is at most 30 × sector=shop"];
    assert_tells(
        &folder,
        "rake r.csv --margin n.csv --sum staff.csv",
        3,
        &words,
    );
}

#[test]
fn households_and_persons_are_fitted_together() {
    let folder = with_files(&[
        (
            "r.csv",
            "home,tenure,sex / a,own,m / a,own,f / b,rent,f / c,rent,m / c,rent,m / c,rent,f / d,own,m / e,rent,f / e,rent,f",
        ),
        ("sex.csv", "sex,n / m,85 / f,105"),
        ("tenure.csv", "tenure,n / own,40 / rent,60"),
    ]);
    let [a, b, c, d, e] = [
        23.2258064516,
        15.7258064516,
        22.5,
        16.7741935484,
        21.7741935484,
    ];
    let flags = "r.csv --margin sex.csv --cluster home --cluster-margin tenure.csv";
    assert_weights(&folder, flags, &[a, a, b, c, c, c, d, e, e].map(|w| [w]));
    let line = "rake r.csv --cluster home --cluster-margin sex.csv";
    folder.refuses(line, &["one cluster, but differ in sex", "line 3"]);
}

#[test]
fn groups_caps_replicates_and_codes_have_their_closed_forms() {
    let folder = with_files(&[
        (
            "r.csv",
            "wave,sex,w,v,x / 1,m,1,1,2 / 1,m,9,3,refused / 1,f,2,1,-9 / 2,m,1,1,4 / 2,f,3,2,4",
        ),
        ("sex.csv", "sex,n / m,22 / f,10"),
        ("waves.csv", "wave,sex,n / 1,m,20 / 1,f,10 / 2,m,3 / 2,f,4"),
        ("x.csv", "x / 10"),
    ]);
    let within = "r.csv --margin waves.csv --weight w --within wave";
    assert_weights(&folder, within, &[[2.0], [18.0], [10.0], [3.0], [4.0]]);
    let capped = format!("{within} --cap 0.5,1.4");
    assert_weights(&folder, &capped, &[[6.0], [14.0], [10.0], [3.0], [4.0]]);
    let right = [
        [2.0, 4.4],
        [18.0, 13.2],
        [4.0, 10.0 / 3.0],
        [2.0, 4.4],
        [6.0, 20.0 / 3.0],
    ];
    assert_weights(
        &folder,
        "r.csv --margin sex.csv --weight w --weight v",
        &right,
    );
    assert_eq!(folder.cells("out.csv")[0][5..], ["fitted_w", "fitted_v"]);
    let coded = "r.csv --sum x.csv --missing-code refused --missing-code -9 --incomplete drop";
    assert_weights(&folder, coded, &[[1.0], [0.0], [0.0], [1.0], [1.0]]);
    let coded = "r.csv --margin m.csv --missing-code f --incomplete drop";
    folder.write("m.csv", "sex,n\nm,6\n");
    assert_weights(&folder, coded, &[[2.0], [2.0], [0.0], [2.0], [0.0]]);
}

#[test]
fn shares_and_totals_are_read_to_their_rounding() {
    let folder = with_files(&[
        (
            "r.csv",
            "a,b,w / x,p,100 / y,p,100 / z,q,100 / x,q,100 / y,q,100 / z,p,100",
        ),
        ("shares.csv", "a,share / x,0.3333 / y,0.3333 / z,0.3333"),
        ("percent.csv", "a,percent / x,30 / y,30 / z,40"),
        (
            "a.csv",
            "zone,a,n / 1,x,84 / 1,y,84 / 1,z,84 / 2,x,2 / 2,y,2 / 2,z,2",
        ),
        ("b.csv", "zone,b,n / 1,p,127 / 1,q,127 / 2,p,4 / 2,q,4"),
    ]);
    assert_weights(
        &folder,
        "r.csv --margin shares.csv --weight w",
        &[[100.0]; 6],
    );
    let line = "rake r.csv --margin percent.csv --weight w --bounds 0.5,2";
    assert_tells(
        &folder,
        line,
        3,
        &["add up to 100 and the seeds to 600", "--total 600"],
    );
    let flags = "r.csv --margin a.csv --margin b.csv --by zone";
    assert_tells(&folder, &format!("rake {flags}"), 3, &["--fit-totals"]);
    let right = [[[42.0]; 6], [[1.0]; 6]].concat();
    assert_weights(&folder, &format!("{flags} --fit-totals"), &right);
}

#[test]
fn overlapping_margins_still_agree_when_missing_values_are_kept() {
    let folder = with_files(&[
        ("r.csv", "age,sex / young,m / old,m / young,f / old,f / ,f"),
        (
            "joint.csv",
            "age,sex,n / young,m,20 / old,m,20 / young,f,15 / old,f,45",
        ),
        ("sex.csv", "sex,n / m,40 / f,60"),
    ]);
    let flags = "r.csv --margin joint.csv --margin sex.csv --incomplete keep";
    assert_weights(&folder, flags, &[[20.0], [20.0], [10.0], [30.0], [20.0]]);
}

#[test]
fn all_unknown_categories_are_listed_with_near_matches() {
    let folder = with_files(&[
        (
            "r.csv",
            "sex,region / male,north / femal,isles / female,suoth west",
        ),
        ("sex.csv", "sex,n / male,4 / female,6"),
        ("where.csv", "region,n / north,4 / south west,6"),
    ]);
    let words = [
        "sex=femal (did you mean female?)",
        "region=isles",
        "(did you mean south west?)",
    ];
    folder.refuses("rake r.csv --margin sex.csv --margin where.csv", &words);
}
