//! Records, margins, points and costs as people save them.

use super::*;

const SEXES: &str = "sex,n / m,490 / f,510";
const PEOPLE: &str = "id,sex,age,staff / 1,m,young,10 / 2,f,young,30 / 3,m,old,200 / 4,f,old,7";

/// A folder with these files, whose lines are separated by ` / `.
fn folder(files: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    for (name, lines) in [("sexes.csv", SEXES), ("people.csv", PEOPLE)]
        .iter()
        .chain(files)
    {
        folder.write(name, lines.replace(" / ", "\n") + "\n");
    }
    folder
}

/// The last column of `out.csv`.
fn fitted(folder: &Folder) -> Vec<f64> {
    let lines = folder.cells("out.csv").into_iter().skip(1);
    lines
        .map(|line| line.last().unwrap().parse().unwrap())
        .collect()
}

/// The text of a report's notes or warnings.
fn said(report: &Value, key: &str) -> String {
    let all = report[key].as_array().unwrap().iter();
    all.map(|text| text.as_str().unwrap()).collect()
}

#[test]
fn a_column_of_weights_is_no_coordinate() {
    let folder = folder(&[
        ("a.csv", "depot,x,y,tonnes / N,0,10,900 / E,10,0,100"),
        (
            "b.csv",
            "depot,x,y,tonnes / N,0,10,100 / E,10,0,900 / Total,,,1000",
        ),
        (
            "both.csv",
            "depot,out,x,y,in / N,900,0,10,100 / E,100,10,0,900",
        ),
    ]);
    for files in [
        "a.csv --target b.csv --rows a.csv#tonnes --cols b.csv#tonnes",
        "./a.csv --target b.csv --rows a.csv#4 --cols b.csv#Tonnes",
        "a.csv --target b.csv --rows a.csv#tonnes --cols-max b.csv#tonnes",
        "both.csv --target both.csv --rows both.csv#out --cols both.csv#in",
    ] {
        let report = folder.report(&format!("transport --source {files} --reg 5 -o out.csv"), 0);
        assert_near(
            &folder.matrix("out.csv").concat(),
            &[100.0, 800.0, 0.0, 100.0],
            1e-5,
        );
        assert_eq!(report["largest_cost"], 200.0, "{files}");
    }
    folder.refuses(
        "transport --source a.csv --target a.csv --rows a.csv#tonnes --reg 5 --skip x --skip y",
        &["no column holds numbers"],
    );
    folder.refuses(
        "transport --source a.csv --target both.csv --rows a.csv#tonnes --reg 5",
        &["x, y against out, x, y, in", "--skip"],
    );
}

#[test]
fn coordinates_are_paired_by_name_and_none_may_be_empty() {
    let folder = folder(&[
        ("a.csv", "x,y / 0,10 / 10,0"),
        ("b.csv", "Y,X / 10,0 / 0,10"),
        ("c.csv", "y,z / 10,0 / 0,10"),
        ("gap.csv", "x,y / 0,10 / 10,"),
    ]);
    let line = "transport --reg 1 -o out.csv --source a.csv --target";
    folder.refuses(
        &format!("{line} gap.csv"),
        &["line 3, column 2", "is empty", "--missing zero"],
    );
    for target in ["b.csv", "gap.csv --missing zero"] {
        folder.run(&format!("{line} {target}"), 0);
        assert_near(
            &folder.matrix("out.csv").concat(),
            &[0.5, 0.0, 0.0, 0.5],
            1e-9,
        );
    }
    assert_says(
        &said(&folder.report(&format!("{line} c.csv"), 0), "warnings"),
        &["by position"],
    );
}

#[test]
fn other_columns_come_back_unchanged_and_formulas_stay_text() {
    let kept =
        "x,sex / -1e-04,m / \"a, b\",f / +1,m / -5%,f / +44 20 7946,m /  a ,f / '+1,m / '=A1,f";
    let folder = folder(&[(
        "a.csv",
        &format!("{kept} / \"-1,5\",m / =1+1,f / -1+A1,m / @x,f"),
    )]);
    folder.run("rake a.csv --margin sexes.csv -o out.csv", 0);
    let out = folder.read("out.csv");
    let lines = Vec::from_iter(out.lines().map(|line| line.rsplit_once(',').unwrap().0));
    assert_eq!(
        lines.join(" / "),
        format!("{kept} / \"-1,5\",m / '=1+1,f / '-1+A1,m / '@x,f")
    );
}

#[test]
fn a_file_keeps_its_delimiter_and_has_one_decimal_mark() {
    let folder = folder(&[
        ("a.csv", "id;sex;base / 1;m;1,250 / 2;f;2,500 / 3;m;1"),
        ("b.csv", "sex;base;height / m;1.250;1.8 / f;2.500;1.65"),
        ("small.csv", "sex,n / m,1.125 / f,2.25"),
    ]);
    folder.run("rake a.csv --margin sexes.csv --weight base -o out.csv", 0);
    let out = folder.read("out.csv");
    assert!(
        out.starts_with("id;sex;base;fitted\n1;m;1,250;272,2222222"),
        "{out}"
    );
    for (from, to) in [
        ("out.csv", "out.tsv"),
        ("out.tsv", "out.xlsx"),
        ("out.xlsx", "last.csv"),
    ] {
        let report = folder.report(
            &format!("rake {from} --margin sexes.csv --weight base -o {to}"),
            0,
        );
        assert_eq!(report["margins"][0]["before"], 2.25, "{from}");
    }
    assert_says(&folder.read("last.csv"), &["1,m,1.25,272.2222222"]);
    // Another column shows the mark, and a weight of three decimals gets a fourth.
    folder.run("rake b.csv --margin small.csv --weight base -o out.csv", 0);
    assert_says(&folder.read("out.csv"), &["m;1.250;1.8;1.1250\n"]);
}

#[test]
fn records_of_text_alone_keep_their_header_and_every_line() {
    for records in [
        "sex / m / f",
        "likes,sex / 1,a;b,m / 2,c;d,f",
        "area,sex / Zone A,m / Zone B,f",
        "sex;note / m;one, 2 / f;two",
        "A survey /  / note\tsex / a, 1\tm / # 2\tf /  / Source: made up",
    ] {
        let folder = folder(&[("a.csv", records)]);
        assert_eq!(
            folder.report("rake a.csv --margin sexes.csv", 0)["records"],
            2,
            "{records}"
        );
    }
}

#[test]
fn records_lose_a_row_of_totals_and_the_rows_that_skip_names() {
    let folder = folder(&[
        ("a.csv", &format!("{PEOPLE} / Total,,,247")),
        ("b.csv", &format!("{PEOPLE} / Total,,,9")),
    ]);
    let line = "--margin sexes.csv -o out.csv";
    folder.refuses(
        &format!("rake b.csv {line}"),
        &["named like a total", "--totals drop"],
    );
    folder.refuses(
        &format!("rake a.csv {line} --skip nobody"),
        &["--skip nobody"],
    );
    folder.refuses(
        &format!("rake a.csv {line} --where wave=1"),
        &["--where wave"],
    );
    for flags in ["a.csv", "b.csv --totals drop", "b.csv --skip total"] {
        folder.run(&format!("rake {flags} {line}"), 0);
        assert_near(&fitted(&folder), &[245.0, 255.0, 245.0, 255.0], 1e-9);
    }
}

#[test]
fn blanks_do_not_join_a_category_named_na() {
    let folder = folder(&[
        ("a.csv", "id,country / 1,NA / 2, / 3,ZA"),
        ("blanks.csv", "id,country / 2, / 3,ZA"),
        ("m.csv", "country,n / NA,10 / ZA,30"),
    ]);
    folder.refuses("rake a.csv --margin m.csv", &["line 3", "--incomplete"]);
    folder.run("rake a.csv --margin m.csv --incomplete drop -o out.csv", 0);
    assert_near(&fitted(&folder), &[10.0, 0.0, 30.0], 1e-9);
    folder.run("rake blanks.csv --margin m.csv --incomplete drop", 3);
    folder.run("rake blanks.csv --margin m.csv -o out.csv", 0);
    assert_near(&fitted(&folder), &[10.0, 30.0], 1e-9);
}

#[test]
fn targets_headed_as_a_column_of_numbers_get_a_warning() {
    let folder = folder(&[("m.csv", "sex,staff / m,400 / f,1000")]);
    let warnings = |flags: &str| {
        said(
            &folder.report(&format!("rake people.csv --margin {flags}"), 0),
            "warnings",
        )
    };
    assert_says(&warnings("m.csv"), &["counts", "--sum m.csv"]);
    assert_eq!(
        warnings("m.csv --weight staff") + &warnings("sexes.csv"),
        ""
    );
}

#[test]
fn a_dressed_margin_gives_the_weights_of_the_clean_one() {
    let by_sex = [245.0, 255.0, 245.0, 255.0];
    let by_both = [196.0, 204.0, 294.0, 306.0];
    for (margin, flags, expected) in [
        ("sex,n / m,490 / f,510 / Total,1000", "", by_sex),
        ("sex,n / All,1000 / m,490 / f,510", "", by_sex),
        ("sex,n / m,490 / f,510 / Total,7", " --totals drop", by_sex),
        ("sex,n / m,490 / f,510 / other,7", " --skip other", by_sex),
        (
            "\"\",\"sex\",\"n\" / \"1\",\"m\",490 / \"2\",\"f\",510",
            "",
            by_sex,
        ),
        (
            "\"sex\",\"n\" / \"1\",\"m\",490 / \"2\",\"f\",510",
            "",
            by_sex,
        ),
        ("\"\",\"x\" / \"m\",490 / \"f\",510", "", by_sex),
        ("sex,n,source / m,490,census / f,510,census", "", by_sex),
        ("sex,year,n / m,2020,490 / f,2020,510", "", by_sex),
        ("sex,n,share / m,490,0.49 / f,510,0.51", "#n", by_sex),
        (
            "sex,n,share / m,490,0.49 / f,510,0.51",
            " --value n",
            by_sex,
        ),
        (
            "sex,n,share / m,490,0.49 / f,510,0.51",
            " --skip share",
            by_sex,
        ),
        (
            "year,sex,n / 2020,m,1 / 2020,f,2 / 2021,m,490 / 2021,f,510",
            " --where year=2021",
            by_sex,
        ),
        (
            "area,sex,n / a,m,90 / a,f,10 / b,m,400 / b,f,500",
            " --skip area",
            by_sex,
        ),
        ("n,sex / 490,m / 510,f", "", by_sex),
        ("m,f / 490,510", "", by_sex),
        (
            "3,2,n / young,m,196 / young,f,204 / old,m,294 / old,f,306",
            "",
            by_both,
        ),
        ("who,how many / sex,n / m,490 / f,510", "#A2:B", by_sex),
        ("x,y,z / ,, / ,sex,n / ,m,490 / ,f,510", "#B3:C5", by_sex),
        ("age,m,f / young,196,204 / old,294,306", "", by_both),
        ("age,m,f / young,196,204 / old,294,306", "#sex", by_both),
        (
            ",m,f,Sum / young,196,204,400 / old,294,306,600 / Sum,490,510,1000",
            "",
            by_both,
        ),
        ("age\\sex,M,F / young,196,204 / old,294,306", "", by_both),
        ("m,f,young,old / 490,510,400,600", "", by_both),
        (
            "variable,level,target / sex,m,490 / sex,f,510 / age,young,400 / age,old,600",
            "",
            by_both,
        ),
        (
            "variable,level,target / sex,m,490 / sex,f,510 / pets,no,3",
            " --where variable=sex",
            by_sex,
        ),
    ] {
        let folder = folder(&[("m.csv", margin)]);
        folder.run(
            &format!("rake people.csv -o out.csv --margin m.csv{flags}"),
            0,
        );
        assert_near(&fitted(&folder), &expected, 1e-8);
    }
}

#[test]
fn a_margin_may_have_a_row_for_each_zone() {
    let folder = folder(&[(
        "m.csv",
        "ward,m,f,total / 101,490,510,1000 / 102,2,4,6 / Total,492,514,1006",
    )]);
    folder.refuses("rake people.csv --margin m.csv", &["\"ward\"", "--by"]);
    folder.run("rake people.csv --margin m.csv --by ward -o out.csv", 0);
    assert_near(
        &fitted(&folder),
        &[245.0, 255.0, 245.0, 255.0, 1.0, 2.0, 1.0, 2.0],
        1e-9,
    );
}

#[test]
fn a_margin_that_is_in_doubt_is_refused_with_what_settles_it() {
    let cases: [(&str, &[&str]); 12] = [
        (
            "age,m,f / young,about 1,2 / old,three,4",
            &["line 2, column 2", "about 1"],
        ),
        (
            "sex,n,error / m,490 people,2 / f,510 people,3",
            &["\"n\", \"error\""],
        ),
        (
            "who,how many / sex,n / m,490 / f,510",
            &["line 2", "FILE#A2:B"],
        ),
        (
            "sex,n / m,490 / f,510 / Total,7",
            &["line 4", "add up to 1000", "--totals drop"],
        ),
        (
            "sex,n,share / m,490,0.49 / f,510,0.51",
            &["\"n\", \"share\"", "FILE#share"],
        ),
        (
            "year,sex,n / 2020,m,1 / 2021,m,490 / 2021,f,510",
            &["\"year\"", "--where year=2020"],
        ),
        ("ward,m,f / A,490,510 / B,2,4", &["\"ward\"", "--by ward"]),
        (
            "Var1,Freq / m,490 / f,510",
            &["\"Var1\"", "\"sex\", which has these labels"],
        ),
        (
            "age,m,f,x / young,1,2,0 / old,3,4,0",
            &["--skip x", "--col-key sex"],
        ),
        (
            "variable,level,target / sex,m,490 / pets,no,3",
            &["\"pets\"", "--where variable=sex"],
        ),
        (
            "age,sex,n / young,m,1 / ,f,2 / old,m,3 / ,f,4",
            &["line 5", "on every line"],
        ),
        ("sex,n / m,490 / f,", &["line 3, column 2", "missing"]),
    ];
    for (margin, words) in cases {
        folder(&[("m.csv", margin)]).refuses("rake people.csv --margin m.csv", words);
    }
    let folder = folder(&[("a.csv", "p,q / 1,2 / 2,1"), ("m.csv", "1,2 / 3,4")]);
    folder.refuses(
        "rake a.csv --margin m.csv",
        &["\"p\", \"q\"", "--col-key p"],
    );
    folder.refuses(
        "rake a.csv --margin m.csv#q -o m.csv",
        &["would replace an input"],
    );
    folder.run("rake a.csv --margin m.csv --col-key q -o out.csv", 0);
    assert_near(&fitted(&folder), &[4.0, 3.0], 1e-9);
}

#[test]
fn a_margin_is_found_in_a_workbook_by_its_sheet_and_column() {
    let folder = folder(&[("m.csv", "sex,n / m,1 / f,3")]);
    folder.run("rake m.csv --margin sexes.csv -o book.xlsx", 0);
    for (part, male) in [("#Sheet1#fitted", 245.0), ("#n", 0.5), ("#1#3", 245.0)] {
        folder.run(
            &format!("rake people.csv --margin book.xlsx{part} -o out.csv"),
            0,
        );
        assert_near(&fitted(&folder)[..1], &[male], 1e-9);
    }
}

#[test]
fn a_code_matches_with_or_without_its_leading_zeros() {
    let folder = folder(&[
        ("a.csv", "zone,w / 007,1 / 012,1"),
        ("m.csv", "zone,n / 12,6 / 7,2 / Insgesamt,8"),
    ]);
    folder.run("rake a.csv --margin m.csv -o out.csv", 0);
    assert_eq!(
        folder.read("out.csv").lines().nth(1).map(|line| &line[..6]),
        Some("007,1,")
    );
    assert_near(&fitted(&folder), &[2.0, 6.0], 1e-9);
    folder.run("scale a.csv --rows m.csv --cols free -o out.csv", 0);
    assert_near(&fitted(&folder), &[2.0, 6.0], 1e-9);
}

#[test]
fn absent_costs_are_zero_with_a_warning_or_forbid_their_pair() {
    let folder = folder(&[
        ("long.csv", "from,to,cost / A,P,1 / A,Q,0 / B,Q,1"),
        ("wide.csv", ",P,Q / A,1,0 / B,,1"),
        ("marked.csv", ",P,Q / A,1,0 / B,NA,1"),
        (
            "c.mtx",
            "%%MatrixMarket matrix coordinate real general / 2 2 3 / 1 1 1 / 1 2 0 / 2 2 1",
        ),
    ]);
    for file in ["long.csv", "wide.csv", "marked.csv", "c.mtx"] {
        let line = format!("transport --cost {file} --rows 3,1 --cols 2,2 --reg 1 -o out.csv");
        if file != "marked.csv" {
            assert_says(
                &said(&folder.report(&line, 0), "warnings"),
                &["a cost of 0", "--missing inf"],
            );
        }
        let report = folder.report(&format!("{line} --missing inf"), 0);
        assert_eq!(said(&report, "warnings"), "");
        assert_near(
            &folder.matrix("out.csv").concat(),
            &[2.0, 1.0, 0.0, 1.0],
            1e-8,
        );
    }
    for command in [
        "scale wide.csv",
        "balance wide.csv",
        "rake people.csv --margin sexes.csv",
        "transport --grid 2 --reg 1",
    ] {
        folder.refuses(&format!("{command} --missing inf"), &["transport --cost"]);
    }
}

#[test]
fn a_zero_among_fixed_cells_and_a_sign_under_the_one_norm_get_warnings() {
    let folder = folder(&[
        ("a.csv", ",A,B / A,1,2 / B,3,4"),
        ("zero.csv", "from,to,trips / A,B,0"),
        ("gaps.csv", ",A,B / A,1, / B,,0"),
        ("mask.csv", ",A,B / A,1,0 / B,0,0"),
        ("signs.csv", "1,-2 / 3,4"),
    ]);
    let warnings = |line: &str| said(&folder.report(line, 0), "warnings");
    let fixed = |file: &str| warnings(&format!("scale a.csv --rows 3,7 --cols 4,6 --fixed {file}"));
    assert_says(&fixed("zero.csv"), &["a 0 marks no cell", "--known"]);
    assert_says(&fixed("gaps.csv"), &["1 cell", "--known"]);
    assert_says(
        &warnings("balance signs.csv --p 1"),
        &["negative", "magnitudes"],
    );
    assert_eq!(
        fixed("mask.csv") + &warnings("balance a.csv --p 1") + &warnings("balance signs.csv --p 2"),
        ""
    );
}

#[test]
fn a_target_is_printed_with_all_its_digits() {
    let folder = folder(&[("m.csv", "sex,n / m,1234567 / f,7654321.25")]);
    let ran = folder.run("rake people.csv --margin m.csv", 0);
    assert_says(
        &ran.stdout,
        &["1234567     1234567\n", "7654321.25  7654321.25\n"],
    );
}

#[test]
fn the_files_of_statistical_packages_are_refused_by_name() {
    let folder = folder(&[]);
    let files: [(&str, &[u8], &str); 3] = [
        ("a.sav", b"$FL2@(#) SPSS DATA FILE\0\0", "SPSS"),
        (
            "a.dta",
            b"<stata_dta><header><release>118</release>\0",
            "Stata",
        ),
        ("old.dta", b"\x72\x02\x01\0\x02\0\x04\0\0\0", "Stata"),
    ];
    for (name, start, program) in files {
        folder.write(name, start);
        folder.refuses(
            &format!("rake {name} --margin sexes.csv"),
            &[program, ".csv"],
        );
    }
    for name in ["out.sav", "out.DTA", "out.sav.gz"] {
        folder.refuses(
            &format!("rake people.csv --margin sexes.csv -o {name}"),
            &["cannot be written", ".csv"],
        );
    }
}

#[test]
fn long_codes_beside_small_values_get_a_warning_under_any_heading() {
    let towns = "town,INSEE,bus,car / Albi,81004,12,40 / Brest,29019,30,75 / Caen,14118,22,61 / Dax,40088,3,18";
    for heading in ["INSEE", "AGS", "gemeente"] {
        let folder = folder(&[("a.csv", &towns.replace("INSEE", heading))]);
        let warnings = |flags: &str| {
            said(
                &folder.report(&format!("scale a.csv{flags}"), 0),
                "warnings",
            )
        };
        assert_says(
            &warnings(""),
            &["looks like codes", &format!("--skip {heading}")],
        );
        assert_eq!(warnings(&format!(" --skip {heading}")), "");
    }
}
