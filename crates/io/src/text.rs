//! Turns bytes into text whose lines end with `\n`, whatever the encoding and the line ending.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::quote;
use crate::{Error, Place, ReadOptions, Result};

/// An encoding in which ASCII characters take several bytes.
#[derive(Clone, Copy)]
pub(crate) enum Wide {
    Utf16(&'static Encoding),
    Utf32(fn([u8; 4]) -> u32),
}

/// The wide encoding that a byte-order mark shows, or else the zero bytes of ASCII characters.
pub(crate) fn wide_encoding(bytes: &[u8]) -> Option<Wide> {
    let pairs = bytes[..bytes.len().min(1024)].chunks_exact(2);
    let mostly_ascii = |high: usize| {
        2 * pairs
            .clone()
            .filter(|p| p[high] == 0 && p[1 - high] != 0)
            .count()
            > pairs.len()
    };
    match bytes {
        [0xff, 0xfe, 0, 0, ..] => Some(Wide::Utf32(u32::from_le_bytes)),
        [0, 0, 0xfe, 0xff, ..] => Some(Wide::Utf32(u32::from_be_bytes)),
        [0xff, 0xfe, ..] => Some(Wide::Utf16(UTF_16LE)),
        [0xfe, 0xff, ..] => Some(Wide::Utf16(UTF_16BE)),
        _ if mostly_ascii(1) => Some(Wide::Utf16(UTF_16LE)),
        _ if mostly_ascii(0) => Some(Wide::Utf16(UTF_16BE)),
        _ => None,
    }
}

/// Fails if `head` is plainly no text.
pub(crate) fn refuse_binary(head: &[u8]) -> Result<()> {
    if head.contains(&0) && wide_encoding(head).is_none() {
        return Err(Error::invalid(
            "it holds zero bytes, so it is damaged text or of no known format; give text, a workbook, Parquet, .npy or .npz",
        ));
    }
    Ok(())
}

pub(crate) fn decode(
    bytes: Vec<u8>,
    options: &ReadOptions,
    decisions: &mut Vec<String>,
) -> Result<String> {
    let named = options.encoding.as_deref().map(by_name).transpose()?;
    let mut text = match (wide_encoding(&bytes), named) {
        (Some(Wide::Utf32(unit)), _) => {
            let decode = |b: &[u8]| b.try_into().ok().and_then(|b| char::from_u32(unit(b)));
            let text: Option<String> = bytes.chunks(4).map(decode).collect();
            text.ok_or_else(|| Error::invalid("it is not valid UTF-32; save it again as UTF-8"))?
        }
        (Some(Wide::Utf16(encoding)), _) | (None, Some(encoding)) => decode_as(encoding, &bytes)?,
        (None, None) => match String::from_utf8(bytes) {
            Ok(text) => text,
            Err(error) => decode_unmarked(error.as_bytes(), decisions)?,
        },
    };
    // Joined files keep their marks, and DOS ends a file with Ctrl-Z.
    if text.contains('\u{feff}') {
        text = text.replace('\u{feff}', "");
    }
    text.truncate(text.trim_end_matches(['\u{1a}', '\0']).len());
    if text.contains('\r') {
        text = text
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n");
    }
    Ok(text)
}

/// Decodes bytes that are not UTF-8 and name no encoding, if they look like Western text.
fn decode_unmarked(bytes: &[u8], decisions: &mut Vec<String>) -> Result<String> {
    /// Letters beyond ASCII in a row that show another script: Western words have few together.
    const FOREIGN_RUN: usize = 4;
    let (mut sound, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray += chunk.invalid().len();
    }
    if sound >= stray || bytes.starts_with(b"\xef\xbb\xbf") {
        return decode_as(UTF_8, bytes);
    }
    let is_letter = |byte: &u8| !byte.is_ascii() && *byte != b'\xa0';
    if let Some(at) = bytes
        .windows(FOREIGN_RUN)
        .position(|run| run.iter().all(is_letter))
    {
        let message = "the text is neither UTF-8 nor Western; save it as UTF-8, or name its encoding, as in --encoding windows-1251";
        return Err(Error::ambiguous(message).at(Place::Line(1 + count_lines(&bytes[..at]))));
    }
    decisions.push(
        "the text is not UTF-8, so it was read as Windows-1252 (--encoding names another)".into(),
    );
    decode_as(WINDOWS_1252, bytes)
}

fn by_name(name: &str) -> Result<&'static Encoding> {
    let find = |name: &str| Encoding::for_label_no_replacement(name.as_bytes());
    find(name)
        .or_else(|| find(&name.replace(['-', '_'], "")))
        .ok_or_else(|| {
            Error::invalid(format!(
                "--encoding {} is unknown; use a name such as utf-8, windows-1250 or shift_jis",
                quote(name)
            ))
        })
}

fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> Result<String> {
    let (text, used, damaged) = encoding.decode(bytes);
    if damaged {
        let before = text
            .split(char::REPLACEMENT_CHARACTER)
            .next()
            .unwrap_or_default();
        let message = format!(
            "the text is not valid {}; save it as UTF-8, or name its encoding with --encoding",
            used.name()
        );
        return Err(Error::invalid(message).at(Place::Line(1 + count_lines(before.as_bytes()))));
    }
    Ok(text.into_owned())
}

/// The number of line ends in `text`.
pub(crate) fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}
