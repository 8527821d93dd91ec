//! The flags that give rows and columns their roles, and the numbers that people decorate.

use matscale_io::{Axis, Role, read_matrix_from, read_records_from, read_targets_from};

use crate::{assert_mentions, assert_warned, entries, flags, labels, npy, read, refused};

const FLOWS: &str = "year,a,b,mode,n\n2020,X,X,car,1\n2020,X,Y,car,2\n2020,Y,X,bus,3\n2021,X,X,car,4\n2021,Y,Y,rail,5\n";

#[test]
fn columns_are_named_by_heading_or_number() {
    for keys in [
        "--row-key a --col-key B --value n",
        "--row-key 2 --col-key 3 --value 5",
    ] {
        assert_eq!(
            entries(&read(FLOWS, &format!("{keys} --where year=2020"))),
            "1 2; 3 0"
        );
    }
    let swapped = read(FLOWS, "--row-key b --col-key a --value n --where year=2020");
    assert_eq!(entries(&swapped), "1 3; 2 0");
}

#[test]
fn tests_of_one_column_are_alternatives_and_those_of_several_all_hold() {
    let with =
        "--row-key a --col-key b --value n --where mode=car --where mode=rail --where year=2021";
    assert_eq!(entries(&read(FLOWS, with)), "4 0; 0 5");
}

#[test]
fn a_skipped_column_adds_its_lines_up_without_a_warning() {
    let keys = "--row-key a --col-key b --value n";
    assert_warned(
        &read(FLOWS, keys),
        &["\"year\"", "--where year=2020", "--skip year"],
    );
    let table = read(FLOWS, &format!("{keys} --skip year"));
    assert_eq!(
        (entries(&table).as_str(), table.warnings.len()),
        ("5 2; 3 5", 0)
    );
}

#[test]
fn a_flag_that_names_nothing_is_refused() {
    let keys = "--row-key a --col-key b --value n";
    refused(
        FLOWS,
        "--value trips",
        &["\"trips\"", "--value", "\"mode\""],
    );
    refused(
        FLOWS,
        &format!("{keys} --where year=1999"),
        &["\"1999\"", "\"2020\""],
    );
    refused(FLOWS, &format!("{keys} --skip Z"), &["\"Z\"", "--skip"]);
    refused(FLOWS, "--row-key a --col-key a", &["twice"]);
    refused(FLOWS, "--range H9:K12", &["--range"]);
    refused(FLOWS, "--header-rows 6", &["--header-rows"]);
    refused(
        npy("<f8", false, "(1, 1)", &[0; 8]),
        "--skip A",
        &["--skip", "bare matrix"],
    );
}

#[test]
fn a_block_of_industries_is_found_by_range_or_by_labels() {
    let text = "code,name,order,key,farms,mills,households,output\n\
        a,Farming,1,farms,11,25,85,121\n\
        c,Milling,2,mills,79,304,197,580\n\
        t,Domestic,3,total,90,329,282,701\n\
        d,Wages,4,wages,93,-2,,91\n";
    let skips = "--skip order --skip households --skip output --skip total --skip wages";
    for with in ["--range D1:F3", &format!("--row-key key {skips}")] {
        let table = read(text, with);
        assert_eq!(entries(&table), "11 25; 79 304");
        assert_eq!(
            (labels(&table).as_str(), table.warnings.len()),
            ("farms,mills|farms,mills", 0)
        );
    }
}

#[test]
fn the_outline_gives_each_line_its_role() {
    let text = "Trips\n\nzone,A,B,Total,Remarks\nA,1,2,3,new\nB,4,5,9,\n";
    let outline = read(text, "").outline.unwrap();
    assert_eq!(outline.range.to_string(), "A3:E5");
    let roles: Vec<_> = outline
        .cols
        .iter()
        .map(|span| (span.last, span.role))
        .collect();
    let expected = [
        (1, Role::Labels),
        (3, Role::Values),
        (4, Role::Totals),
        (5, Role::Description),
    ];
    assert_eq!(roles, expected);
}

#[test]
fn percentages_and_flagged_numbers_are_numbers_but_multipliers_are_not() {
    assert_eq!(
        entries(&read(";A;B\nA;12,5%;7 %\nB;0;80,5%\n", "")),
        "0.125 0.07; 0 0.805"
    );
    assert_eq!(
        entries(&read(",A,B\nA,120 p,3*\nB,4 (e),5 bp\n", "")),
        "120 3; 4 5"
    );
    refused(",A,B\nA,120 k,3\nB,4,5\n", "", &["\"120 k\""]);
    assert_warned(
        &read(",A,B,Share\nA,1,2,25%\nB,4,5,75%\n", ""),
        &["percentages", "--skip"],
    );
}

#[test]
fn keys_match_across_case_and_unicode_form() {
    let text = "from,to,n\nZ\u{fc}rich,Bern,1\nZu\u{308}rich,z\u{fc}rich,2\nbern,BERN,3\n";
    assert_eq!(entries(&read(text, "")), "2 1; 0 3");
}

#[test]
fn targets_obey_the_flags_that_name_their_headings_and_labels() {
    let text = "zone,year,trips\nB,2020,1\nA,2020,2\nB,2021,..\nA,2021,4\nOther,2021,9\n";
    let (names, with) = (
        ["A", "B"].map(String::from),
        "--where year=2021 --skip Other --missing zero",
    );
    let read = |with| read_targets_from(text.as_bytes(), Axis::Rows, 2, Some(&names), &flags(with));
    assert_eq!(read(with).unwrap().values, [4.0, 0.0]);
    assert_mentions(&read("--missing zero").unwrap_err(), &["--where"]);
}

#[test]
fn records_are_the_lines_that_pass() {
    let records =
        read_records_from(FLOWS.as_bytes(), &flags("--where year=2021 --skip mode")).unwrap();
    assert_eq!(records.header(), ["year", "a", "b", "n"]);
    assert_eq!((records.len(), records.text(1, 2)), (2, "Y"));
    assert_eq!(records.numbers(3).unwrap().0, [Some(4.0), Some(5.0)]);
    assert_mentions(&records.numbers(1).unwrap_err(), &["line 5, column 2"]);
}

#[test]
fn a_merged_cell_names_all_of_its_lines() {
    let text = "region,age,A,B\nNorth,young,1,2\n,old,3,4\nSouth,young,5,6\n,old,7,9\n";
    assert_eq!(entries(&read(text, "--skip North")), "5 6; 7 9");
    assert_eq!(
        labels(&read(text, "--skip young")),
        "North / old,South / old|A,B"
    );
    let mut options = flags("");
    options.skip.push("North / old".into());
    let table = read_matrix_from(text.as_bytes(), &options).unwrap();
    assert_eq!(entries(&table), "1 2; 5 6; 7 9");
    assert_warned(&read(text, "--where region=North"), &["blank", "--range"]);
}

#[test]
fn a_total_is_found_beside_a_blank_corner_and_a_balance() {
    let text = ",A,B,C,Out,Net\nA,,1454,548,2002,608\nB,1998,,2372,4370,-1040\nC,612,1876,,2488,432\nIn,2610,3330,2920,,\n";
    assert_warned(&read(text, ""), &["--skip In", "--skip Out"]);
}

#[test]
fn keys_that_only_look_alike_are_named() {
    assert_warned(
        &read("from,to,n\nSt. Paul,A,1\nSt Paul,B,2\n", ""),
        &["\"St. Paul\" and \"St Paul\""],
    );
    assert_warned(
        &read("from,to,n\n07,1,1\n7,2,2\n", ""),
        &["\"07\" and \"7\""],
    );
    assert_eq!(
        read("from,to,n\n1.1,A,1\n11,B,2\n1.10,B,2\n", "").warnings,
        [""; 0]
    );
}
