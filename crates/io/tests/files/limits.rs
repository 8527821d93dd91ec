use matscale_io::ErrorKind;

use crate::{gzip, npy, read, refused, zipped};

const BANNER: &str = "%%MatrixMarket matrix coordinate real general\n";

#[track_caller]
fn too_large(bytes: impl AsRef<[u8]>, with: &str, flag: &str) {
    assert_eq!(refused(bytes, with, &[flag]).kind(), ErrorKind::TooLarge);
}

#[test]
fn a_tiny_file_cannot_declare_a_huge_shape() {
    too_large(
        format!("{BANNER}1000000000 1000000000 1\n1 1 1\n"),
        "",
        "--max-entries",
    );
    too_large(
        format!("{BANNER}2 2 99999999999\n1 1 1\n"),
        "",
        "--max-entries",
    );
    too_large(
        "%%MatrixMarket matrix array real general\n1000000 1000000\n1\n",
        "",
        "--max-entries",
    );
    too_large(
        npy("<f8", false, "(4000000000, 4000000000)", &[0; 8]),
        "",
        "--max-entries",
    );
    // Within the limit, but the values are not there.
    refused(
        "%%MatrixMarket matrix array real symmetric\n40000 40000\n1\n",
        "",
        &["ends after 1 of"],
    );
    refused(
        npy("<f8", false, "(40000, 40000)", &[0; 8]),
        "",
        &["end after 1 of"],
    );
}

#[test]
fn a_sheet_cannot_imply_endless_blanks() {
    let mut book = rust_xlsxwriter::Workbook::new();
    let sheet = book.add_worksheet();
    sheet
        .write_column(0, 0, vec![1.5; 2000])
        .unwrap()
        .write(1999, 16_000, 1)
        .unwrap();
    too_large(book.save_to_buffer().unwrap(), "", "--max-entries");
}

#[test]
fn a_file_that_unpacks_without_end_is_stopped() {
    let comments =
        gzip(&b"%                                                              \n".repeat(1 << 16));
    too_large(
        [gzip(BANNER.as_bytes()), comments.repeat(1000)].concat(),
        "",
        "--max-bytes",
    );
    for name in ["data.npy", "xl/workbook.xml"] {
        too_large(
            zipped(&[(name, vec![0; 100_000])]),
            "--max-bytes 50000",
            "--max-bytes",
        );
    }
}

#[test]
fn the_flags_move_the_limits_both_ways() {
    let wide = format!("{BANNER}1 50000000 1\n1 1 1\n");
    too_large(&wide, "", "line 2");
    assert_eq!(
        read(&wide, "--max-entries 50000000").matrix.cols,
        50_000_000
    );
    too_large("1,2\n3,4\n", "--max-entries 3", "--max-entries");
    too_large("1,2\n3,4\n", "--max-bytes 7", "--max-bytes");
}

#[test]
fn damaged_gzip_is_refused() {
    let packed = gzip(format!("{BANNER}1 1 1\n1 1 1\n").as_bytes());
    refused(&packed[..packed.len() - 6], "", &["cut short"]);
}
