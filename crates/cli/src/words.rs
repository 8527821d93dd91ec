//! Numbers and foreign text, as people read them.

use std::path::Path;

/// `1,234,567`
pub fn grouped(count: usize) -> String {
    let mut digits = count.to_string();
    for place in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(place, ',');
    }
    digits
}

/// `1 row`, `2 entries`
pub fn counted(count: usize, noun: &str) -> String {
    let noun = match noun {
        _ if count == 1 => noun.to_owned(),
        "matrix" => "matrices".to_owned(),
        "pass" => "passes".to_owned(),
        _ if noun.ends_with("entry") => noun.replace("entry", "entries"),
        _ => format!("{noun}s"),
    };
    format!("{} {noun}", grouped(count))
}

/// `value` to at most `digits` significant digits, or to all those before its point. It has an
/// exponent only if it is far from 1.
pub fn rounded(value: f64, digits: usize) -> String {
    let digits = match value.abs() {
        size @ 1.0..1e12 => digits.max((size as u64).ilog10() as usize + 1),
        _ => digits,
    };
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e12).contains(&value.abs()) {
        format!("{}", value + 0.0)
    } else {
        format!("{value:e}")
    }
}

pub fn duration(seconds: f64) -> String {
    if seconds < 1.0 {
        format!("{} ms", rounded(seconds * 1e3, 2))
    } else {
        format!("{} s", rounded(seconds, 3))
    }
}

/// Text from a file, cut to `most` characters, with nothing that a terminal would act on.
pub fn printable(text: &str, most: usize) -> String {
    let mut shown = String::new();
    for (count, c) in text.chars().enumerate() {
        if count + 1 == most && text.chars().nth(most).is_some() {
            shown.push('…');
            break;
        } else if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// What to call a path in a message; `stream` stands for `-`.
pub fn path_name(path: &Path, stream: &str) -> String {
    if path == Path::new("-") {
        stream.to_owned()
    } else {
        printable(&path.to_string_lossy(), usize::MAX)
    }
}
