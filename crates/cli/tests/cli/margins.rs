use serde_json::json;

use super::*;

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("t.csv", "zone,a,b\nnorth,1,3\nsouth,2,2\n");
    folder.write("caps.csv", "zone,most\nsouth,9\nnorth,2\n");
    folder
}

#[test]
fn soft_targets_and_ranges_give_way_and_the_report_names_them() {
    let folder = folder();
    let report = folder.report(
        "scale t.csv --rows 16,4 --soft-rows 1 --cols free -o out.csv",
        0,
    );
    assert_eq!(report["gave_way"].as_array().unwrap().len(), 1);
    let line = &report["gave_way"][0];
    assert_eq!(
        [&line["side"], &line["label"], &line["target"]],
        [&json!("rows"), &json!("north"), &json!(16.0)]
    );
    assert_near(&[line["sum"].as_f64().unwrap()], &[8.0], 1e-9);

    let ran = folder.run("scale t.csv --rows-max caps.csv --cols 3,4", 0);
    assert_says(&ran.stdout, &["gave way", "row \"south\", with 5 for 9"]);
    let report = folder.report("scale t.csv --rows-max caps.csv --cols-min 6", 3);
    assert_eq!(report["certificate"]["available"], 11.0);
}

#[test]
fn transport_is_unbalanced_partial_or_one_sided() {
    let folder = folder();
    let figure = |flags: &str, key: &str| {
        let report = folder.report(&format!("transport --cost t.csv --reg 0.001 {flags}"), 0);
        report[key].as_f64().unwrap()
    };
    assert_near(
        &[figure("--mass 0.25", "cost"), figure("--cols free", "cost")],
        &[0.25, 1.5],
        1e-8,
    );
    // As reg fades, each row that is soft alone sends its weight times exp(−cost / strength).
    let expected = ((-0.5f64).exp() + (-1f64).exp()) / 2.0;
    assert_near(
        &[figure("--soft-rows 2 --cols free", "mass")],
        &[expected],
        1e-3,
    );
    folder.refuses(
        "transport --cost t.csv --reg 1 --mass 2",
        &["mass is 2", "only 1"],
    );
}

#[test]
fn a_batch_takes_them_and_bad_ones_are_named() {
    let folder = folder();
    let report = folder.report("batch --matrix t.csv --rows-max caps.csv --cols free", 0);
    assert_eq!(report["statuses"]["converged"], 1);
    folder.refuses("scale t.csv --soft-cols -1", &["--soft-cols", "-1"]);
    folder.refuses(
        "scale t.csv --rows-min 3 --rows-max caps.csv",
        &["row \"north\"", "high bound"],
    );
    folder.refuses(
        "scale t.csv --soft-rows 1 --method scaling0",
        &["need exact targets"],
    );
    folder.refuses("scale t.csv --rows-max 1 --signed", &["no range"]);
}
