//! Reads a number as programs and people write it, to the nearest double.
//!
//! NaN is never a number here, and neither is a finite number that overflows. Thousands separators
//! count only in proper groups, so `1,5` is never fifteen.

use crate::error::quote;
use crate::{Decimal, Error};

/// A number as programs write it, Fortran's `1.5D+02` and `1.5+100` included.
pub(crate) fn plain(text: &[u8]) -> Option<f64> {
    let value: f64 = fast_float2::parse(text).ok().or_else(|| fortran(text))?;
    (value.is_finite() || (value.is_infinite() && !text.iter().any(u8::is_ascii_digit)))
        .then_some(value)
}

fn fortran(text: &[u8]) -> Option<f64> {
    let split = text.iter().rposition(|byte| b"dDqQ".contains(byte));
    let (digits, exponent) = match (split, text) {
        // Without a point or a sign, `1D2` is more likely a label.
        (Some(at), _) if text.contains(&b'.') || matches!(text.get(at + 1), Some(b'+' | b'-')) => {
            (&text[..at], &text[at + 1..])
        }
        (None, [digits @ .., b'+' | b'-', b'1'..=b'3', _, _]) if digits.contains(&b'.') => {
            text.split_at(digits.len())
        }
        _ => return None,
    };
    fast_float2::parse([digits, b"e", exponent].concat()).ok()
}

/// A number with the given decimal mark, and perhaps thousands separators.
pub(crate) fn written(text: &str, decimal: Decimal) -> Option<f64> {
    if (decimal == Decimal::Point || !text.contains('.'))
        && let Some(value) = plain(text.as_bytes())
    {
        return Some(value);
    }
    let (mark, other_mark) = if decimal == Decimal::Point {
        ('.', ',')
    } else {
        (',', '.')
    };
    let (sign, text) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    if !text.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
        return None;
    }
    let separates = |c: char| {
        c == other_mark
            || matches!(
                c,
                ' ' | '\'' | '\u{2019}' | '\u{a0}' | '\u{2009}' | '\u{202f}'
            )
    };
    let (whole, rest) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && !separates(c))
            .unwrap_or(text.len()),
    );
    if rest.contains(other_mark) {
        return None;
    }
    let mut clean = String::from(sign);
    match whole.chars().find(|&c| separates(c)) {
        None => clean.push_str(whole),
        Some(separator) => {
            let groups: Vec<&str> = whole.split(separator).collect();
            let (first, middle, last) = (
                groups[0],
                &groups[1..groups.len() - 1],
                groups[groups.len() - 1],
            );
            let all_of = |len| middle.iter().all(|group| group.len() == len);
            // India groups by two above the last three digits.
            let proper = (first.len() <= 3 && all_of(3))
                || (separator == ',' && first.len() <= 2 && all_of(2));
            if !proper
                || last.len() != 3
                || first.starts_with('0')
                || rest.starts_with(|c| c != mark)
            {
                return None;
            }
            clean.extend(groups);
        }
    }
    clean.extend(rest.chars().map(|c| match c {
        '\u{2212}' => '-',
        _ if c == mark => '.',
        _ => c,
    }));
    plain(clean.as_bytes())
}

/// Whether `text` is a number with either decimal mark.
pub(crate) fn is_number(text: &str) -> bool {
    written(text, Decimal::Point)
        .or_else(|| written(text, Decimal::Comma))
        .is_some()
}

/// Whether `text` is one number with a decimal point and another with a decimal comma, as `1,250` is.
pub(crate) fn is_ambiguous(text: &str) -> bool {
    let [point, comma] = [Decimal::Point, Decimal::Comma].map(|mark| written(text, mark));
    point.is_some() && comma.is_some() && point != comma
}

/// The error for `text` where a number must stand.
pub(crate) fn not_a_number(text: &[u8], advice: &str) -> Error {
    let found = quote(text);
    Error::invalid(match fast_float2::parse::<f64, _>(text) {
        Ok(value) if value.is_infinite() => {
            format!("{found} is beyond the largest number, 1.8e308; use a larger unit")
        }
        _ => format!("found {found} where a number must be; {advice}"),
    })
}
