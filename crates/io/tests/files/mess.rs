use matscale_io::{ErrorKind, ReadOptions, read_matrix};

use crate::{
    assert_ambiguous, assert_decided, assert_mentions, entries, gzip, labels, read, refused,
};

const CLEAN: &str = "zone,Süd,Old Town,C\nSüd,1234.5,0,7\nOld Town,2,30000,0.25\nC,4,5,6\n";

#[test]
fn ordinary_mess_gives_the_clean_table() {
    let semicolons = CLEAN.replace(',', ";").replace('.', ",");
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().into(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', ",\t"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n,,,\n"),
        CLEAN
            .replace(',', "   ")
            .replace("Old Town", "\"Old Town\""),
        CLEAN
            .replace("1234.5", " \"1,234.5\"")
            .replace("30000", "\"30,000\""),
        CLEAN
            .replace("1234.5", "1'234.5")
            .replace("30000", "30\u{a0}000"),
        CLEAN.replace("1234.5", "1.2345D+03"),
        CLEAN.replace(",0,", ",,"),
        CLEAN.replace(",0,", ",-,"),
        CLEAN.replace("zone,", ""),
        CLEAN.replace("C\nS", "C\n,(trips),(trips),(trips)\nS"),
        CLEAN.lines().map(|line| format!(",,{line}\n")).collect(),
        format!("Trips in 2020\n{CLEAN}"),
        format!("2020\n{CLEAN}"),
        format!("Trips by zone, 2020\n{CLEAN}"),
        format!("Trips,,,\nExported:,2020-01-05,,\n,,,\n{CLEAN}"),
        format!(",Destination,,\n{CLEAN}"),
        format!("# made by hand\n# twice\n{CLEAN}\nSource: a survey\n"),
        format!("sep=;\n{semicolons}"),
        format!(
            "Trips, all day\n{}",
            semicolons
                .replace("1234", "1.234")
                .replace("30000", "30.000")
        ),
        semicolons.replace("1234", "1 234"),
        semicolons.replace(';', "\t"),
        semicolons,
    ];
    let utf16 = |mark: &str, unit: fn(u16) -> [u8; 2]| {
        format!("{mark}{CLEAN}")
            .encode_utf16()
            .flat_map(unit)
            .collect()
    };
    let encoded: [Vec<u8>; 6] = [
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        format!("\u{feff}{CLEAN}")
            .chars()
            .flat_map(|c| u32::from(c).to_le_bytes())
            .collect(),
        CLEAN.chars().map(|c| c as u8).collect(),
        gzip(CLEAN.as_bytes()),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let table = read(&bytes, "");
        let found = (entries(&table), labels(&table));
        assert_eq!(
            found,
            (
                "1234.5 0 7; 2 30000 0.25; 4 5 6".into(),
                "Süd,Old Town,C|Süd,Old Town,C".into()
            ),
            "{}",
            crate::shown(&bytes)
        );
    }
}

#[test]
fn bare_numbers_are_read_with_any_delimiter() {
    for text in [
        "1.5 2\n3 4\n",
        "  1.5\t 2 \n  3    4\n",
        "1,5;2\n3;4\n",
        "1,5 2\n3 4,0\n",
        "# a b\n1.5 2\n3 4\n",
        "My own 2 x 2 table\n1.5 2\n3 4\n",
    ] {
        assert_eq!(entries(&read(text, "")), "1.5 2; 3 4", "{text:?}");
    }
}

#[test]
fn empty_cells_are_zeros_and_are_counted() {
    let table = read("zone,A,B\nA,,2\nB,,\n", "");
    assert_eq!(
        (entries(&table).as_str(), table.empty_cells),
        ("0 2; 0 0", 3)
    );
}

#[test]
fn the_extension_may_have_any_case_and_may_be_wrong() {
    let folder = tempfile::tempdir().unwrap();
    let matrix_market = b"%%MatrixMarket matrix array real general\n1 2\n1\n2\n";
    for (name, bytes) in [
        ("A.CSV", b"1,2".to_vec()),
        ("B.MTX.GZ", gzip(matrix_market)),
        ("c.txt", matrix_market.to_vec()),
    ] {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        assert_eq!(
            entries(&read_matrix(&folder.path().join(name), &ReadOptions::default()).unwrap()),
            "1 2"
        );
    }
    assert_mentions(
        &read_matrix(&folder.path().join("none.csv"), &ReadOptions::default()).unwrap_err(),
        &["none.csv", "check the name"],
    );
}

#[test]
fn a_comma_before_three_digits_follows_the_evidence() {
    for (text, expected, decision) in [
        ("1,234\t2.5\n", "1234 2.5", "separate thousands"),
        ("1,234\t2,5\n", "1.234 2.5", "decimal mark is a comma"),
        ("1,234\t1,000,000\n", "1234 1000000", "separate thousands"),
        ("\"1,234\",5\n", "1234 5", "commas separate the cells"),
        ("1,234;5\n", "1.234 5", "semicolons separate the cells"),
    ] {
        let table = read(text, "");
        assert_eq!(entries(&table), expected);
        assert_decided(&table, decision);
    }
}

#[test]
fn a_mark_without_evidence_asks_for_the_flag() {
    assert_ambiguous(
        "5\t1,234\n",
        &["line 1, column 2", "1234 or 1.234", "--decimal"],
    );
    assert_ambiguous("5;1.234\n", &["--decimal"]);
    assert_eq!(entries(&read("5\t1,234\n", "--decimal point")), "5 1234");
    assert_eq!(entries(&read("5\t1,234\n", "--decimal comma")), "5 1.234");
}

#[test]
fn bad_cells_are_named_with_their_place() {
    for cell in [
        "abc", "NaN", "n/a", "12 kg", "1.2.3", "1 23", "1e999", "(5)",
    ] {
        refused(
            format!("zone,A,B\n\nA,1,2\nB,3,{cell}\n"),
            "",
            &["line 4, column 3", cell],
        );
    }
    refused("1.5;2\n3;4,5\n", "", &["line 2, column 2", "one mark"]);
    refused("1,2,x\n3,4,5\n6,7,8\n", "", &["line 1, column 3", "\"x\""]);
    refused(
        "zone,A,B\nA,1,2\nB,3\n",
        "",
        &["line 3", "2 cells where line 1 has 3"],
    );
    refused("zone,A,B\nA,1,234,2\nB,3,4\n", "", &["line 2", "quotes"]);
    refused(
        "zone,A,B\nA,1,2\n\"B,3,4\n",
        "",
        &["line 3", "never closed"],
    );
    refused(
        "Origin zone,trips\n1,1,200\n2,3,400\n",
        "",
        &["line 2", "quotes"],
    );
    refused("zone,A,B\n", "", &["no values"]);
    refused("", "", &["empty"]);
    refused([0; 64], "", &["zero bytes"]);
}

#[test]
fn an_entry_can_be_traced_to_its_cell() {
    let wide = read("Title\n\nzone,A,B\nA,1,2\n\nB,3,4\n", "");
    assert_eq!(wide.locate(1, 0).unwrap().to_string(), "line 6, column 2");
    let long = read("from,to,n\nB,A,1\nA,B,2\n", "");
    assert_eq!(long.locate(1, 0).unwrap().to_string(), "line 3, column 3");
}

#[test]
fn other_code_pages_need_their_name() {
    let cyrillic = b"zone,\xcc\xe8\xed\xf1\xea\nA,1\n";
    assert_eq!(
        refused(cyrillic, "", &["line 1", "--encoding"]).kind(),
        ErrorKind::Ambiguous
    );
    assert_eq!(
        labels(&read(cyrillic, "--encoding windows-1251")),
        "A|Минск"
    );
    refused(
        ["zone,Süd\nSüd".as_bytes(), b"\xff,1\n"].concat(),
        "",
        &["line 2", "not valid UTF-8"],
    );
}

#[test]
fn western_names_read_alone_and_another_script_has_its_encoding_named() {
    let western = "Zürich Île Tromsø Þórshöfn Conceição Jyväskylä Liège Œuvre Šibenik ÅÄÖ Ø £ € µ m² 1ª l’été “a”";
    for name in western.split(' ').chain([western]) {
        let text = format!("zone,{name}\nA,1\n");
        let table = read(encoding_rs::WINDOWS_1252.encode(&text).0, "");
        assert_eq!(table.frame.col_labels.unwrap(), [name]);
    }
    for (name, label) in [
        ("Уфа", "windows-1251"),
        ("Αθήνα", "windows-1253"),
        ("東京", "shift_jis"),
        ("北京", "gbk"),
    ] {
        let encoding = encoding_rs::Encoding::for_label(label.as_bytes()).unwrap();
        let (text, flag) = (format!("zone,a\n{name},1\n"), format!("--encoding {label}"));
        let bytes = encoding.encode(&text).0;
        refused(&bytes, "", &["line 2", &flag]);
        assert_eq!(read(&bytes, &flag).frame.row_labels.unwrap(), [name]);
    }
}
