use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook};

use crate::{assert_decided, entries, labels, read, refused};

/// A cover sheet, a table that starts at C4 under a title, and a bare table.
fn book(change: impl FnOnce(&mut rust_xlsxwriter::Worksheet)) -> Vec<u8> {
    let mut book = Workbook::new();
    book.add_worksheet()
        .set_name("Notes")
        .unwrap()
        .write(0, 0, "Read me")
        .unwrap();
    let sheet = book.add_worksheet().set_name("Trips").unwrap();
    sheet.write(0, 0, "Trips by zone").unwrap();
    sheet
        .write_row(3, 3, [101, 102])
        .unwrap()
        .write_column(4, 2, [101, 102])
        .unwrap();
    sheet
        .write(4, 3, 1.234)
        .unwrap()
        .write(4, 4, "2,5")
        .unwrap();
    sheet
        .write(5, 3, Formula::new("=1+2").set_result("3"))
        .unwrap();
    change(sheet);
    book.add_worksheet()
        .set_name("Bare")
        .unwrap()
        .write_row(0, 0, [7, 8])
        .unwrap();
    book.save_to_buffer().unwrap()
}

#[test]
fn the_first_sheet_with_numbers_is_read_and_it_is_said() {
    let table = read(book(|_| ()), "");
    assert_eq!(
        (entries(&table).as_str(), labels(&table).as_str()),
        ("1.234 2.5; 3 0", "101,102|101,102")
    );
    assert_eq!(
        (
            table.empty_cells,
            table.locate(1, 0).unwrap().to_string().as_str()
        ),
        (1, "cell D6")
    );
    assert_decided(&table, "sheet \"Trips\"");
}

#[test]
fn a_sheet_is_picked_by_name_or_number() {
    let book = book(|_| ());
    assert_eq!(entries(&read(&book, "--sheet bare")), "7 8");
    assert_eq!(entries(&read(&book, "--sheet 3")), "7 8");
    refused(
        &book,
        "--sheet Costs",
        &["\"Costs\"", "\"Notes\", \"Trips\", \"Bare\""],
    );
}

#[test]
fn dates_and_errors_are_never_values() {
    let date = ExcelDateTime::from_ymd(2020, 1, 5).unwrap();
    let dated = book(|sheet| {
        sheet
            .write_with_format(5, 4, &date, &Format::new().set_num_format("yyyy-mm-dd"))
            .unwrap();
    });
    refused(dated, "", &["cell E6", "2020-01-05"]);
    let failed = book(|sheet| {
        sheet
            .write(5, 4, Formula::new("=1/0").set_result("#DIV/0!"))
            .unwrap();
    });
    refused(failed, "", &["cell E6", "#DIV/0!"]);
}

#[test]
fn a_workbook_cut_short_is_refused() {
    let book = book(|_| ());
    refused(&book[..book.len() / 2], "", &["not a sound .xlsx"]);
    refused(
        b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
        "",
        &["save it as .xlsx"],
    );
}
