//! What headings and labels say about their lines.

use matscale_labels::has_word;
pub(crate) use matscale_labels::{could_be_place, is_total, mentions_total, words};

/// Headings of a column that identifies its rows.
const ID_WORDS: [&str; 12] = [
    "id", "index", "label", "name", "no", "nr", "code", "key", "point", "zone", "zones", "unnamed",
];
/// Further headings that do so in a matrix, but could be coordinates of points.
const KEY_WORDS: [&str; 14] = [
    "origin", "origins", "orig", "from", "od", "taz", "row", "rows", "region", "sector",
    "district", "year", "age", "node",
];
/// Last words of a heading that always mean a code.
const CODE_WORDS: [&str; 21] = [
    "id", "code", "codes", "cd", "nr", "taz", "maz", "fips", "geoid", "objectid", "fid", "zip",
    "zipcode", "postcode", "nace", "naics", "isic", "sic", "cpa", "nuts", "zoneid",
];
const YEAR_WORDS: [&str; 10] = [
    "year", "yr", "jahr", "jaar", "année", "annee", "año", "anno", "period", "time",
];
const REMARK_WORDS: [&str; 10] = [
    "remark",
    "remarks",
    "note",
    "notes",
    "comment",
    "comments",
    "footnote",
    "footnotes",
    "flag",
    "flags",
];

/// Whether a heading says that the cells under it identify rows.
pub(super) fn is_key_heading(heading: &str) -> bool {
    has_word(heading, &ID_WORDS)
        || has_word(heading, &KEY_WORDS)
        || matches!(heading, "#" | "O/D" | "O\\D" | "o/d" | "o\\d")
}

/// Whether two names belong to one series, as `Z1` and `Z2` or `A` and `B` do.
pub(super) fn same_family(a: &str, b: &str) -> bool {
    let stem = |name: &str| name.trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let is_letter = |name: &str| name.chars().count() == 1 && name.chars().all(char::is_alphabetic);
    (is_letter(a) && is_letter(b))
        || (stem(a) < a.len() && stem(b) < b.len() && stem(a) > 0 && a[..stem(a)] == b[..stem(b)])
}

/// Whether a heading says that the cells under it identify points.
pub(super) fn is_id_heading(heading: &str) -> bool {
    has_word(heading, &ID_WORDS) || is_code_heading(heading)
}

/// Whether a heading is one word for a key. `No` is rather an answer, and `Index` a measure.
pub(super) fn is_key_word(heading: &str) -> bool {
    let is_one_word = heading.chars().all(char::is_alphabetic) && words(heading).len() == 1;
    (is_one_word && is_key_heading(heading) && !has_word(heading, &["no", "index", "age", "year"]))
        || heading == "#"
}

pub(super) fn is_code_heading(heading: &str) -> bool {
    let words = words(heading);
    let is_code = |last: &String| {
        CODE_WORDS.contains(&last.as_str())
            || (last == "no" && (words.len() > 1 || heading.ends_with('.')))
    };
    words.last().is_some_and(is_code)
}

pub(super) fn is_year_heading(heading: &str) -> bool {
    has_word(heading, &YEAR_WORDS)
}

pub(super) fn is_remark_heading(heading: &str) -> bool {
    has_word(heading, &REMARK_WORDS)
}
