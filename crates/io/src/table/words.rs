//! What headings and labels say about their lines.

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
/// Words for a total that are also names of places.
const PLACE_WORDS: [&str; 2] = ["somme", "suma"];
const TOTALS: [&str; 13] = [
    "total",
    "totals",
    "sum",
    "sums",
    "summe",
    "gesamt",
    "insgesamt",
    "totaal",
    "totale",
    "totalt",
    "totaux",
    "somme",
    "suma",
];

/// The lower-case words of a heading, such as `origin` and `id` in `OriginID` or `origin_id`.
pub(super) fn words(heading: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_lower = false;
    for c in heading.chars() {
        if after_lower && c.is_uppercase() {
            spaced.push(' ');
        }
        after_lower = c.is_lowercase();
        spaced.extend(c.to_lowercase());
    }
    spaced
        .split(|c: char| !c.is_alphabetic())
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

fn has_word(heading: &str, list: &[&str]) -> bool {
    words(heading)
        .iter()
        .any(|word| list.contains(&word.as_str()))
}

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

/// Whether a label that names a total could as well name a place.
pub(super) fn could_be_place(label: &str) -> bool {
    has_word(label, &PLACE_WORDS)
}

/// Whether a label has a word for a total or a subtotal anywhere.
pub(super) fn mentions_total(label: &str) -> bool {
    (has_word(label, &TOTALS) || has_word(label, &["subtotal", "subtotals", "zwischensumme"]))
        && !could_be_place(label)
}

/// Whether a label names a total. In the `last` place `All` and `Total output` do too.
pub(crate) fn is_total(label: &str, last: bool) -> bool {
    const QUALIFIERS: [&str; 8] = [
        "grand", "row", "rows", "col", "cols", "column", "columns", "overall",
    ];
    /// No name for a total is longer than this many bytes.
    const LONGEST: usize = 40;
    if label.len() > LONGEST || label.bytes().any(|byte| byte.is_ascii_digit()) && !last {
        return false;
    }
    let words = words(label);
    let in_list = |list: &[&str], word: &String| list.contains(&word.as_str());
    let only_qualified = words
        .iter()
        .all(|word| in_list(&TOTALS, word) || in_list(&QUALIFIERS, word));
    matches!(label, "\u{3a3}" | "\u{2211}")
        || (last && words == ["all"])
        || (words.iter().any(|word| in_list(&TOTALS, word)) && (last || only_qualified))
}
