//! Cuts a stream into blocks of whole lines, and a block into lines. A line ends with LF, CR LF or CR.

use std::io::Read;

use crate::input::Stream;
use crate::{Error, Result};

/// Bytes in a block, and so in the longest line. Larger blocks leave the cache; smaller ones make
/// threads queue for the stream.
const BLOCK_BYTES: usize = 1 << 19;

pub(super) struct Blocks<'a> {
    stream: Stream<'a>,
    /// Text that was read and belongs to the next block.
    pending: Vec<u8>,
    bytes_read: u64,
    ended: bool,
}

impl<'a> Blocks<'a> {
    pub(super) fn new(stream: Stream<'a>) -> Self {
        Self {
            stream,
            pending: Vec::new(),
            bytes_read: 0,
            ended: false,
        }
    }

    /// Fills `block` with the next lines. It stays empty at the end of the stream.
    pub(super) fn next(&mut self, block: &mut Vec<u8>) -> Result<()> {
        block.clear();
        block.append(&mut self.pending);
        if !self.ended {
            let len = self
                .stream
                .by_ref()
                .take(BLOCK_BYTES as u64)
                .read_to_end(block)?;
            self.bytes_read += len as u64;
            self.ended = len < BLOCK_BYTES;
        }
        if !self.ended {
            // A CR in the last byte may be half of a CR LF.
            let end = memchr::memrchr(b'\n', block)
                .or_else(|| memchr::memrchr(b'\r', &block[..block.len() - 1]));
            let end = end.ok_or_else(|| {
                Error::invalid(format!(
                    "a line is longer than {BLOCK_BYTES} bytes; put each entry on a line of its own"
                ))
            })?;
            self.pending.extend(block.drain(end + 1..));
        }
        Ok(())
    }

    /// Makes `text` the start of the next block.
    pub(super) fn put_back(&mut self, text: &[u8]) {
        self.pending.splice(..0, text.iter().copied());
    }

    pub(super) fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    /// Whether at most one block is left.
    pub(super) fn ended(&self) -> bool {
        self.ended
    }
}

/// The first line of `text` without its end, and what follows it.
pub(super) fn split_line(text: &[u8]) -> (&[u8], &[u8]) {
    match memchr::memchr2(b'\n', b'\r', text) {
        Some(end) => (
            &text[..end],
            &text[end + 1 + usize::from(text[end..].starts_with(b"\r\n"))..],
        ),
        None => (text, &[]),
    }
}

/// The words of a line, up to any comment.
pub(super) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    const CTRL_Z: u8 = 0x1a;
    let words = line
        .split(|&byte| byte.is_ascii_whitespace() || byte == CTRL_Z)
        .filter(|word| !word.is_empty());
    words.take_while(|word| word[0] != b'%')
}

/// A word that is a whole number.
pub(super) fn whole(word: &[u8]) -> Option<u64> {
    std::str::from_utf8(word).ok()?.parse().ok()
}
