//! The index arrays of sparse matrices, in whichever width the caller stores them.

/// An integer type for the index arrays of a sparse matrix: `u16`, `u32`, `u64`, `usize`, `i32`
/// or `i64`. The arrays are used in place.
pub trait SparseIndex: sealed::Sealed {}

/// An index array of some width. A negative index reads as one that is out of range.
#[derive(Clone, Copy, Debug)]
pub enum Indices<'a> {
    U16(&'a [u16]),
    U32(&'a [u32]),
    U64(&'a [u64]),
}

impl<'a> Indices<'a> {
    pub(crate) const fn new<I: SparseIndex>(values: &'a [I]) -> Self {
        let (start, len) = (values.as_ptr(), values.len());
        // SAFETY: `I` is sealed to primitive integers of 2, 4 or 8 bytes. Each has the size and
        // alignment of the unsigned type that it is read as, and any bits are valid for that.
        unsafe {
            match size_of::<I>() {
                2 => Self::U16(core::slice::from_raw_parts(start.cast(), len)),
                4 => Self::U32(core::slice::from_raw_parts(start.cast(), len)),
                _ => Self::U64(core::slice::from_raw_parts(start.cast(), len)),
            }
        }
    }

    pub(crate) const fn len(&self) -> usize {
        match self {
            Self::U16(values) => values.len(),
            Self::U32(values) => values.len(),
            Self::U64(values) => values.len(),
        }
    }

    /// The index at `position`, or `usize::MAX` past the end.
    #[inline]
    pub(crate) fn at(&self, position: usize) -> usize {
        match self {
            Self::U16(values) => values.get(position).map(|&i| i.into()),
            Self::U32(values) => values.get(position).and_then(|&i| i.try_into().ok()),
            Self::U64(values) => values.get(position).and_then(|&i| i.try_into().ok()),
        }
        .unwrap_or(usize::MAX)
    }

    /// The place of the first index that is `limit` or more.
    pub(crate) fn first_beyond(&self, limit: usize) -> Option<usize> {
        let search = || (0..self.len()).find(|&position| self.at(position) >= limit);
        if cfg!(target_os = "none") {
            return search();
        }
        // The maximum vectorises; the search runs on bad input only.
        let largest: u64 = match self {
            Self::U16(values) => values.iter().fold(0, |a, &b| b.max(a)).into(),
            Self::U32(values) => values.iter().fold(0, |a, &b| b.max(a)).into(),
            Self::U64(values) => values.iter().fold(0, |a, &b| b.max(a)),
        };
        if largest < limit as u64 {
            return None;
        }
        search()
    }
}

mod sealed {
    pub trait Sealed: Copy {}
}

macro_rules! sparse_index {
    ($($integer:ty),*) => {$(
        impl sealed::Sealed for $integer {}
        impl SparseIndex for $integer {}
    )*};
}
sparse_index!(u16, u32, u64, usize, i32, i64);
