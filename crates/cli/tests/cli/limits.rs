//! Input that is too large, and time that runs out.

use crate::Folder;

#[test]
fn a_tiny_file_that_declares_millions_of_lines_is_refused() {
    let folder = Folder::new();
    let file =
        |side| format!("%%MatrixMarket matrix coordinate real general\n{side} {side} 1\n1 1 1\n");
    folder.write("huge.mtx", file(9_999_999));
    for command in ["scale", "check"] {
        let words = ["9999999 rows", "a file this small", "--max-entries"];
        folder.refuses(&format!("{command} huge.mtx --drop-empty"), &words);
    }
    folder.write("wide.mtx", file(5000));
    assert_eq!(
        folder.report("scale wide.mtx --drop-empty", 0)["rows"],
        5000
    );
}
