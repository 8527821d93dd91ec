//! The caller's memory, checked as far as C allows: null, alignment, size and overlap.

use core::ops::Range;
use core::ptr::NonNull;

use crate::status::{MATSCALE_BAD_POINTER, MATSCALE_BAD_SIZE, MATSCALE_NULL_POINTER};
use crate::status::{MATSCALE_WRONG_LENGTH, Refusal};

/// A struct larger than this has a `size` that was never set.
const LARGEST_STRUCT: usize = 4096;

/// An array of the caller's, aligned and of a length that a slice can have.
#[derive(Clone, Copy)]
pub(crate) struct Buffer<T> {
    start: NonNull<T>,
    pub len: usize,
    pub name: &'static str,
}

impl<T> Buffer<T> {
    /// Any pointer will do for a length of 0.
    pub(crate) fn new(name: &'static str, start: *const T, len: usize) -> Result<Self, Refusal> {
        let refuse = |code| Err(Refusal::Argument(code, name));
        let start = match NonNull::new(start.cast_mut()) {
            _ if len == 0 => NonNull::dangling(),
            None => return refuse(MATSCALE_NULL_POINTER),
            Some(start) if !start.is_aligned() => return refuse(MATSCALE_BAD_POINTER),
            Some(start) => start,
        };
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes > isize::MAX as usize || start.addr().checked_add(bytes).is_none() {
            return refuse(MATSCALE_WRONG_LENGTH);
        }
        Ok(Self { start, len, name })
    }

    /// Refuses any length but `needed`.
    pub(crate) fn expect_len(&self, needed: usize) -> Result<(), Refusal> {
        let (code, name) = (MATSCALE_WRONG_LENGTH, self.name);
        match self.len == needed {
            true => Ok(()),
            false => Err(Refusal::Length { code, name, needed }),
        }
    }

    pub(crate) fn start(&self) -> *mut T {
        self.start.as_ptr()
    }

    pub(crate) fn span(&self) -> Span {
        let start = self.start.addr().get();
        Span(self.name, start..start + self.len * size_of::<T>())
    }

    /// # Safety
    ///
    /// The array is initialised, and nothing writes it during `'a`.
    pub(crate) unsafe fn as_slice<'a>(&self) -> &'a [T] {
        // SAFETY: `new` checked the pointer and the length, and the caller vouches for the rest.
        unsafe { core::slice::from_raw_parts(self.start(), self.len) }
    }

    /// Writes as many of `values` as fit.
    ///
    /// # Safety
    ///
    /// The array is writable, and no live reference overlaps it.
    pub(crate) unsafe fn fill(&self, values: impl Iterator<Item = T>) {
        for (index, value) in (0..self.len).zip(values) {
            // SAFETY: the index is within the array.
            unsafe { self.start.add(index).write(value) };
        }
    }
}

/// The name and the addresses of an argument.
#[derive(Clone)]
pub(crate) struct Span(&'static str, Range<usize>);

/// Refuses one of the first `written` spans that overlaps any other.
pub(crate) fn check_apart(spans: &[Span], written: usize) -> Result<(), Refusal> {
    for (index, Span(name, own)) in spans.iter().take(written).enumerate() {
        let meets = |Span(_, other): &Span| own.start.max(other.start) < own.end.min(other.end);
        if spans.iter().skip(index + 1).any(meets) {
            return Err(Refusal::Argument(MATSCALE_BAD_POINTER, name));
        }
    }
    Ok(())
}

/// A struct that begins with its size, and of which zeros are a valid value.
///
/// # Safety
///
/// It is so, and `FIRST_SIZE` is no more than its size.
pub(crate) unsafe trait Growing: Sized {
    /// Its size in the first header.
    const FIRST_SIZE: usize = size_of::<Self>();
}

/// A copy of the caller's struct, and the bytes of it that this library knows. One from an earlier
/// header gets zeros for the fields that it lacks. One from a later header is accepted while the
/// fields that this library lacks are zero.
///
/// # Safety
///
/// `start` is null, or leads to as many initialised bytes as the size there says.
pub(crate) unsafe fn sized<S: Growing>(
    name: &'static str,
    start: *const S,
) -> Result<(S, Buffer<u8>), Refusal> {
    Buffer::new(name, start, 1)?;
    // SAFETY: the pointer is aligned for `S`, whose first field is a `usize`.
    let size = unsafe { start.cast::<usize>().read() };
    let known = if size < size_of::<S>() {
        S::FIRST_SIZE
    } else {
        size_of::<S>()
    };
    // SAFETY: the offset is below the size, which the caller vouches for.
    let is_zero = |offset| unsafe { start.cast::<u8>().add(offset).read() } == 0;
    if !((known..=LARGEST_STRUCT).contains(&size) && (known..size).all(is_zero)) {
        return Err(Refusal::Argument(MATSCALE_BAD_SIZE, name));
    }
    let bytes = Buffer::new(name, start.cast::<u8>(), known)?;
    // SAFETY: zeros are a valid `S`, and both structs have the known bytes.
    unsafe {
        let mut copy: S = core::mem::zeroed();
        bytes
            .start()
            .copy_to_nonoverlapping((&raw mut copy).cast(), known);
        Ok((copy, bytes))
    }
}
