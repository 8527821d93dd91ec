use super::*;

const SURVEY: &str = "rake survey.csv --margin age-sex.csv --margin region.csv --weight base";

/// The sum of the last column over the lines that have all of `labels`.
fn weight_of(folder: &Folder, file: &str, labels: &[&str]) -> f64 {
    let lines = folder.cells(file).into_iter();
    let lines = lines.filter(|line| {
        labels
            .iter()
            .all(|label| line.iter().any(|cell| cell == label))
    });
    lines
        .map(|line| line.last().unwrap().parse::<f64>().unwrap())
        .sum()
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!(
        (found - expected).abs() <= 1e-9 * expected,
        "{found} is not {expected}"
    );
}

#[test]
fn a_survey_gets_weights_a_report_and_a_plot() {
    let folder = Folder::new();
    let report = folder.report(
        &format!("{SURVEY} --bounds 0.5,2.3 -o out.csv --report r.csv --plot p.svg"),
        0,
    );
    assert_near(weight_of(&folder, "out.csv", &["18-34", "male"]), 7500.0);
    assert_near(weight_of(&folder, "out.csv", &["hills"]), 10_000.0);
    let (lines, mut squares) = (folder.cells("out.csv"), 0.0);
    assert_eq!(lines[0].join(","), "id,age,sex,region,base,cycles,fitted");
    for line in &lines[1..] {
        let [base, weight] = [4, 6].map(|col| line[col].parse::<f64>().unwrap());
        assert!((0.5 * base..=2.3 * base).contains(&weight));
        squares += weight * weight;
    }
    assert!((report["effective_size"].as_f64().unwrap() - 25e8 / squares).abs() < 1e-5);
    assert_eq!(report["margins"][6]["target"], 15_000.0);
    assert_near(weight_of(&folder, "r.csv", &["region", "city"]), 25_000.0);
    assert_says(
        &folder.read("p.svg"),
        &["age=55+, sex=male", "design effect"],
    );
    assert_says(
        &folder.run(SURVEY, 0).stdout,
        &["region=coast", "effective sample size", "shares"],
    );
}

#[test]
fn a_bad_zone_is_left_out_and_the_others_are_written() {
    let folder = Folder::new();
    folder.write(
        "sex.csv",
        "sex,ward,n\nfemale,harbour,670\nmale,harbour,630\nmale,Campus,9\nmale,Orchard,-1\n",
    );
    let report = folder.report("rake survey.csv --margin ward-age.csv --margin sex.csv --by ward -o out.csv --statuses s.csv", 3);
    assert_eq!(
        report["statuses"],
        serde_json::json!({"converged": 1, "infeasible": 1, "invalid": 1})
    );
    assert_eq!(
        report["certificates"]["Campus"]["reason"],
        "margins_disagree"
    );
    assert_eq!(
        (
            folder.cells("out.csv").len(),
            &*folder.cells("out.csv")[0][0]
        ),
        (121, "ward")
    );
    assert_near(weight_of(&folder, "out.csv", &["Harbour", "female"]), 670.0);
    assert_says(
        &folder.read("s.csv"),
        &["Orchard,invalid", "sex=male is -1"],
    );
}

#[test]
fn margins_that_disagree_may_be_made_soft_or_brought_to_one_total() {
    let folder = Folder::new();
    folder.write(
        "region.csv",
        "region,percent\ncoast,30\nhills,20\ncity,50\n",
    );
    let ran = folder.run(&format!("{SURVEY} -o out.csv"), 3);
    assert_says(
        &ran.stderr,
        &["disagree", "50000", "--total", "Nothing was written"],
    );
    folder.run(&format!("{SURVEY} --total 50000 -o out.csv"), 0);
    assert_near(weight_of(&folder, "out.csv", &["city"]), 25_000.0);
    folder.run(
        "rake survey.csv --margin age-sex.csv --soft-margin region.csv=1000 -o out.csv",
        0,
    );
    assert!((24_950.0..24_999.9).contains(&weight_of(&folder, "out.csv", &["city"])));
}

#[test]
fn faults_in_records_and_margins_are_placed() {
    let folder = Folder::new();
    folder.write("a.csv", "sex,w,v\nf,1,1\nNA,2,\nm,-1,1\n");
    folder.write("m.csv", "sex,n\nf,3\nm,6\n");
    folder.write("f.csv", "sex,n\nf,3\nNA,1\n");
    folder.refuses(
        "rake a.csv --margin m.csv -o out.csv",
        &["a.csv", "line 3", "no value for sex", "--incomplete"],
    );
    folder.refuses(
        "rake a.csv --margin f.csv",
        &["line 4", "sex=m has no target", "f.csv"],
    );
    folder.refuses(
        "rake a.csv --margin m.csv --weight w",
        &["line 4, column 2", "is -1"],
    );
    folder.refuses(
        "rake a.csv --margin m.csv --weight v",
        &["line 3, column 3", "missing"],
    );
    folder.refuses(
        "rake a.csv --margin region.csv",
        &["region.csv", "no column \"region\""],
    );
    folder.refuses(
        "rake a.csv --margin m.csv --by zone",
        &["no margin has that column"],
    );
    folder.refuses(
        "rake a.csv --margin m.csv -o m.csv",
        &["would replace an input"],
    );
    folder.refuses("rake a.csv --margin m.csv -o out.parquet", &[".csv"]);
    folder.write("all.csv", "n\n12\n");
    folder.run("rake a.csv --margin all.csv -o out.csv", 0);
    assert_near(weight_of(&folder, "out.csv", &["m"]), 4.0);
    folder.run("rake a.csv --margin m.csv --incomplete keep -o out.csv", 0);
    assert_near(weight_of(&folder, "out.csv", &["NA"]), 3.0);
}

#[test]
fn signs_and_fixed_cells_are_kept_and_whole_sums_survive_rounding() {
    let (folder, line) = (
        Folder::new(),
        "scale uses.csv --rows 9,13,8 --cols 7,18,5 -o out.csv",
    );
    folder.refuses(line, &["--abs", "--signed"]);
    folder.run(&format!("{line} --signed"), 0);
    let first = folder.matrix("out.csv").remove(0);
    assert!(
        first
            .iter()
            .zip([6.7186447, 3.8966276, -1.6152723])
            .all(|(a, b)| (a - b).abs() < 1e-7)
    );
    folder.write(
        "fixed.csv",
        "product,households,industry\nfuel,0,1\nfood,1,0\n",
    );
    folder.run(&format!("{line} --signed --fixed fixed.csv --round"), 0);
    let out = folder.matrix("out.csv");
    assert!(
        out[0][1] == 3.0
            && out[2][0] == -1.0
            && out.concat().iter().all(|cell| cell.fract() == 0.0)
    );
    assert_eq!(
        [0, 1, 2].map(|row| out[row].iter().sum::<f64>()),
        [9.0, 13.0, 8.0]
    );
    assert_eq!(
        [0, 1, 2].map(|col| out.iter().map(|row| row[col]).sum::<f64>()),
        [7.0, 18.0, 5.0]
    );
    let ran = folder.run("scale uses.csv --signed --rows 23,-1,8 --cols 7,18,5", 3);
    assert_says(
        &ran.stderr,
        &["row \"metals\" must sum to -1, with no negative entry"],
    );
}
