use matscale_io::{Axis, Result, Targets, read_points_from, read_targets, read_targets_from};

use crate::{assert_mentions, flags, npy};

/// Targets for three rows, whose labels are separated by commas or are absent.
fn targets(bytes: impl AsRef<[u8]>, labels: &str, with: &str) -> Result<Targets> {
    let labels: Vec<String> = labels.split_terminator(',').map(String::from).collect();
    read_targets_from(
        bytes.as_ref(),
        Axis::Rows,
        3,
        Some(&labels[..]).filter(|labels| !labels.is_empty()),
        &flags(with),
    )
}

#[test]
fn every_form_of_file_gives_the_same_targets() {
    for text in [
        "1200.5\n0\n30\n",
        "trips\n1200.5\n0\n30\n",
        "Targets for 2030\n\ntrips\r\n1200.5\r\n0\r\n30",
        "1200,5\n0\n30\n",
        "trips\n1200,5\n0,0\n30,0\n",
        "1 200.5\n0\n30\n",
        "1200.5,0,30\n",
        "1200.5 0 30\n",
        "C,A,Bé\n30,1200.5,0\n",
        "zone,C,A,Bé\ntrips,30,1200.5,0\n",
        "C,30\nA,1200.5\nBé,\n",
        "\u{feff}zone;trips\nC;30\nBé;0\nA;1.200,5\n",
        "zone,2030\nC,30\nBé,0\nA,1200.5\nTotal,1230.5\n",
        ",0\nC,30\nBé,0\nA,1200.5\n",
        ",zone,trips\n0,C,30\n1,Bé,0\n2,A,1200.5\n",
        "trips,zone,note\n30,C,ok\n0,Bé,ok\n1200.5,A,ok\n",
        "Details,Values\nzone,trips\nc,30\nBe\u{301},0\n a ,1200.5\n",
        "%%MatrixMarket matrix coordinate real general\n3 1 2\n3 1 30\n1 1 1200.5\n",
    ] {
        assert_eq!(
            targets(text, "A,Bé,C", "")
                .unwrap_or_else(|error| panic!("{text:?}: {error}"))
                .values,
            [1200.5, 0.0, 30.0],
            "{text:?}"
        );
    }
    assert_eq!(
        targets(npy("|u1", false, "(3,)", &[4, 5, 6]), "", "")
            .unwrap()
            .values,
        [4.0, 5.0, 6.0]
    );
}

#[test]
fn zone_numbers_match_by_label_or_else_give_the_position() {
    for (text, labels) in [
        ("30,6\n10,4\n20,5\n", "10,20,30"),
        ("zone,n\n03,6\n01,4\n02,5\n", "1,2,3"),
        ("3,6\n1,4\n2,5\n", ""),
        ("X,4\nZ,5\nY,6\n", ""),
    ] {
        let found = targets(text, labels, "").unwrap();
        assert_eq!(found.values, [4.0, 5.0, 6.0]);
        assert!(found.decisions[0].starts_with("--rows: "));
    }
}

#[test]
fn missing_repeated_and_unknown_labels_are_named() {
    for (text, labels, parts) in [
        ("A,1\nC,3\n", "A,B,C", ["no target", "\"B\""]),
        (
            "A,1\nB,2\nA,3\n",
            "A,B,C",
            ["line 3", "\"A\" appears twice"],
        ),
        ("A,1\nB,2\nC,3\nD,4\n", "A,B,C", ["line 4", "no row \"D\""]),
        ("A,1\nB,2\nX,3\n", "A,B,C", ["no row \"X\"", "row \"C\""]),
        ("A,1\nB,2\n", "A,B,A", ["more than one row", "\"A\""]),
        ("1\n2\n", "A,B,C", ["2 targets", "3 rows"]),
        ("1\n-2\n3\n", "", ["line 2", "0 or more"]),
        ("1\ninf\n3\n", "", ["line 2", "finite"]),
        (
            "zone,in,out\nA,1,2\nB,1,2\nC,1,2\n",
            "A,B,C",
            ["4 x 3", "one column"],
        ),
    ] {
        assert_mentions(&targets(text, labels, "").unwrap_err(), &parts);
    }
}

#[test]
fn decimal_commas_that_look_like_two_columns_ask_for_the_flag() {
    let text = "10,5\n20,5\n30,25\n";
    assert_mentions(&targets(text, "", "").unwrap_err(), &["--decimal comma"]);
    assert_eq!(
        targets(text, "", "--decimal comma").unwrap().values,
        [10.5, 20.5, 30.25]
    );
    assert_mentions(
        &targets("1,200\n30\n5\n", "", "").unwrap_err(),
        &["1200 or 1.2", "--decimal"],
    );
}

#[test]
fn a_flag_takes_one_number_a_list_or_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a,1.csv");
    std::fs::write(&path, "4\n5\n6\n").unwrap();
    let read = |spec: &str| {
        read_targets(
            spec,
            Axis::Cols,
            3,
            None,
            &flags("--format mtx --labels both"),
        )
    };
    assert_eq!(read("2.5").unwrap().values, [2.5; 3]);
    assert_eq!(read("0.1, 0.2,0.7").unwrap().values, [0.1, 0.2, 0.7]);
    assert_eq!(
        read(path.to_str().unwrap()).unwrap().values,
        [4.0, 5.0, 6.0]
    );
    assert_mentions(
        &read("1,2").unwrap_err(),
        &["--cols", "2 targets for 3 columns"],
    );
    assert_mentions(&read("1,x,2").unwrap_err(), &["--cols", "\"x\""]);
    assert_mentions(
        &read("absent.csv").unwrap_err(),
        &["--cols absent.csv", "no file"],
    );
}

#[test]
fn every_form_of_file_gives_the_same_points() {
    for text in [
        "1,1,5.5\n1,2,0\n",
        "x,y,z\n1,1,5.5\n1,2,0\n",
        "x;y;z\n-;-;-\n1;1;5,5\n1;2;0\n",
        "name,x,y,z\nP,1,1,5.5\nQ,1,2,0\n",
        "id,x,y,z\n7,1,1,5.5\n9,1,2,0\n",
        ",0,1,2\n0,1,1,5.5\n1,1,2,0\n",
        "0,1,2\n1.0,1.0,5.5\n1.0,2.0,0.0\n",
        "# x y z\n1.0e+00 1.0e+00 5.5e+00\n1 2 0\n",
    ] {
        let points = read_points_from(text.as_bytes(), &flags("")).unwrap();
        assert_eq!(
            (points.dims, &points.coordinates[..]),
            (3, &[1.0, 1.0, 5.5, 1.0, 2.0, 0.0][..]),
            "{text:?}"
        );
    }
    assert_mentions(
        &read_points_from(b"x,y\n1,inf\n", &flags("")).unwrap_err(),
        &["line 2, column 2", "finite"],
    );
    let gap = b"x,y\n1,2\n3,\n";
    assert_mentions(
        &read_points_from(gap, &flags("")).unwrap_err(),
        &["line 3, column 2", "empty"],
    );
    let zeroed = read_points_from(gap, &flags("--missing zero")).unwrap();
    assert_eq!(zeroed.coordinates, [1.0, 2.0, 3.0, 0.0]);
}
