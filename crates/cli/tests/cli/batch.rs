//! `batch`, in its three forms.

use matscale_io::{Output, Stack, Values, read_matrix, read_stack};
use serde_json::json;

use super::*;

impl Folder {
    fn stack(&self, name: &str) -> Vec<Rows> {
        let stack = read_stack(&self.path(name), &Default::default()).unwrap();
        let values = Vec::from_iter((0..stack.values.len()).map(|k| stack.values.get(k)[0]));
        let rows = |matrix: &[f64]| matrix.chunks(stack.cols).map(Vec::from).collect();
        values.chunks(stack.rows * stack.cols).map(rows).collect()
    }
}

#[test]
fn logits_converge_where_fixed_rounds_stop_short() {
    let folder = Folder::new();
    let report = folder.report("batch logits.npy --log -o out.npy", 0);
    assert_eq!(report["statuses"], json!({"converged": 8}));
    let scaled = folder.stack("out.npy");
    assert_eq!(scaled.len(), 8);
    scaled
        .iter()
        .for_each(|matrix| assert_sums(matrix, &[1.0; 4], &[1.0; 4], 1e-9));
    let report = folder.report("batch logits.npy --log --rounds 2", 1);
    assert_eq!(report["statuses"], json!({"pass_limit": 8}));
    assert!(report["message"].as_str().unwrap().contains("--rounds"));
    folder.refuses("batch logits.npy -o new.npy", &["--abs", "--log"]);
}

#[test]
fn bad_matrix_harms_no_other() {
    let folder = Folder::new();
    let matrices = [
        [f64::NAN, 1.0, 1.0, 1.0],
        [1.0, 2.0, 3.0, 4.0],
        [1.0, 0.0, 1.0, 0.0],
    ];
    let stack = Stack {
        count: 3,
        rows: 2,
        cols: 2,
        values: Values::F64(matrices.concat()),
    };
    let mut output = Output::create(&folder.path("in.npy")).unwrap();
    output.write_stack(&stack).unwrap();
    output.commit().unwrap();
    let report = folder.report(
        "batch in.npy -o out.npy --statuses s.csv --factors f.csv",
        3,
    );
    assert_eq!(
        report["statuses"],
        json!({"converged": 1, "infeasible": 1, "invalid": 1})
    );
    let statuses = Vec::from_iter(
        folder
            .cells("s.csv")
            .into_iter()
            .map(|line| line[1].clone()),
    );
    assert_eq!(statuses, ["status", "invalid", "converged", "infeasible"]);
    assert_sums(&folder.stack("out.npy")[1], &[1.0; 2], &[1.0; 2], 1e-9);
    let rebuilt = rescaled(&folder.stack("in.npy")[1], &folder.logs("f.csv"));
    assert_sums(&rebuilt, &[1.0; 2], &[1.0; 2], 1e-9);
}

#[test]
fn one_matrix_meets_each_row_of_targets() {
    let folder = Folder::with("zone X Y Z; A 1 2 3; B 4 5 6");
    folder.write(
        "a.mtx",
        "%%MatrixMarket matrix array real general\n2 3\n1\n4\n2\n5\n3\n6\n",
    );
    folder.write("rows.csv", "B,A\n1,2\n5,1\n4,5\n");
    for (input, flipped) in [("a.csv", true), ("a.mtx", false)] {
        folder.run(
            &format!("batch --matrix {input} --rows rows.csv -o out.npy"),
            0,
        );
        let scaled = folder.stack("out.npy");
        for (index, mut rows) in folder.matrix("rows.csv").into_iter().enumerate() {
            rows.rotate_left(flipped.into());
            assert_sums(&scaled[index], &rows, &[(rows[0] + rows[1]) / 3.0; 3], 1e-9);
        }
    }
    folder.write("two.csv", "1,1,1,1\n2,2,2,2\n");
    folder.refuses(
        "batch logits.npy --log --rows two.csv",
        &["2 rows", "8 matrices"],
    );
}

#[test]
fn value_sets_share_a_pattern() {
    let folder = Folder::with("1 2 3 4 9; 5 5 5 5 2");
    let entries = "3 3 5\n3 3\n1 1\n1 2\n2 1\n2 2\n";
    folder.write(
        "p.mtx",
        format!("%%MatrixMarket matrix coordinate pattern general\n{entries}"),
    );
    folder.run("batch a.csv --pattern p.mtx -o out.npy", 0);
    let table = read_matrix(&folder.path("out.npy"), &Default::default()).unwrap();
    let found = Vec::from_iter((0..10).map(|k| table.matrix.values.get(k)[0]));
    let (d, o) = (0.4494897428, 0.5505102572);
    assert_near(&found, &[d, o, o, d, 1.0, 0.5, 0.5, 0.5, 0.5, 1.0], 1e-9);
    folder.refuses(
        "batch a.csv --pattern links.mtx",
        &["5 values", "11 entries"],
    );
}
