//! Turns bytes into text whose lines end with `\n`, whatever the encoding and the line ending.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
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
/// The libraries follow the web's standard, which knows neither UTF-32 nor UTF-16 without a mark.
pub(crate) fn wide_encoding(bytes: &[u8]) -> Option<Wide> {
    let pairs = bytes[..bytes.len().min(1024)].chunks_exact(2);
    let mostly_ascii = |high: usize| {
        2 * pairs
            .clone()
            .filter(|p| p[high] == 0 && p[1 - high] != 0)
            .count()
            > pairs.len()
    };
    match (bytes, Encoding::for_bom(bytes)) {
        ([0xff, 0xfe, 0, 0, ..], _) => Some(Wide::Utf32(u32::from_le_bytes)),
        ([0, 0, 0xfe, 0xff, ..], _) => Some(Wide::Utf32(u32::from_be_bytes)),
        (_, Some((marked, _))) => (marked != UTF_8).then_some(Wide::Utf16(marked)),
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

/// Decodes bytes that are not UTF-8, if the detector takes them for Western text.
fn decode_unmarked(bytes: &[u8], decisions: &mut Vec<String>) -> Result<String> {
    /// The lines beyond ASCII that the detector sees. More would cost time, and tell it no more.
    const SAMPLE_LINES: usize = 1000;
    /// A Western domain, as the detector needs a hint to read a few names rightly.
    const WESTERN: &[u8] = b"fr";
    // The detector rules UTF-8 out at the first stray byte, and would garble all the rest.
    let chunks = bytes.utf8_chunks();
    let sound: usize = chunks
        .clone()
        .map(|it| it.valid().chars().filter(|c| !c.is_ascii()).count())
        .sum();
    if sound >= chunks.map(|it| it.invalid().len()).sum() || Encoding::for_bom(bytes).is_some() {
        return decode_as(UTF_8, bytes);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let lines = bytes.split_inclusive(|byte| b"\r\n".contains(byte));
    for line in lines.filter(|line| !line.is_ascii()).take(SAMPLE_LINES) {
        detector.feed(line, false);
    }
    let guess = detector.guess(Some(WESTERN), Utf8Detection::Deny);
    if guess != WINDOWS_1252 {
        let message = format!(
            "the text is neither UTF-8 nor Western; save it as UTF-8, or name its encoding, which seems to be --encoding {}",
            guess.name().to_lowercase()
        );
        let line = 1 + count_lines(&bytes[..Encoding::ascii_valid_up_to(bytes)]);
        return Err(Error::ambiguous(message).at(Place::Line(line)));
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
