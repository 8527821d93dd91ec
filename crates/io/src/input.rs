//! Opens a file or standard input as a stream: unpacked, bounded, and with its format known.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use flate2::read::MultiGzDecoder;

use crate::limits::Limits;
use crate::{Error, Format, ReadOptions, Result, text};

/// Bytes from which the format and a wide encoding are told.
const HEAD_BYTES: u64 = 1024;
/// The first bytes of every `.npy` file.
pub(crate) const NPY_MAGIC: &[u8] = b"\x93NUMPY";

pub(crate) type Stream<'a> = Box<dyn Read + Send + 'a>;

/// An open source of data.
pub(crate) struct Input<'a> {
    pub(crate) stream: Stream<'a>,
    pub(crate) format: Format,
    /// The first bytes, which `stream` still yields.
    pub(crate) head: Vec<u8>,
    /// The bytes that `stream` yields in all, where that is known.
    pub(crate) size: Option<u64>,
    pub(crate) limits: Limits,
}

/// What messages call the file at `path`.
pub(crate) fn name_of(path: &Path) -> String {
    if path == Path::new("-") {
        "standard input".to_owned()
    } else {
        path.display().to_string()
    }
}

impl<'a> Input<'a> {
    pub(crate) fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        if path == Path::new("-") {
            return Self::new(Box::new(io::stdin()), None, None, options);
        }
        let file = File::open(path)?;
        let size = file
            .metadata()
            .ok()
            .filter(|about| about.is_file())
            .map(|about| about.len());
        Self::new(Box::new(file), size, Format::of_path(path), options)
    }

    pub(crate) fn from_bytes(bytes: &'a [u8], options: &ReadOptions) -> Result<Self> {
        Self::new(Box::new(bytes), Some(bytes.len() as u64), None, options)
    }

    fn new(
        source: Stream<'a>,
        mut size: Option<u64>,
        named: Option<Format>,
        options: &ReadOptions,
    ) -> Result<Self> {
        let (limits, piped) = (Limits::of(options), size.is_none());
        limits.bytes(size.unwrap_or(0), piped)?;
        let taken = Arc::new(AtomicU64::new(0));
        let counter = Arc::clone(&taken);
        let (mut head, mut stream) = peek(Metered::boxed(source, move |count| {
            counter.store(count, Relaxed);
            limits.bytes(count, piped)
        }))?;
        if head.starts_with(&[0x1f, 0x8b]) {
            size = None;
            let check = move |count: u64| limits.unpacked(count.into(), taken.load(Relaxed));
            (head, stream) = peek(Metered::boxed(Box::new(MultiGzDecoder::new(stream)), check))?;
        }
        if head.is_empty() {
            return Err(Error::invalid(
                "it is empty; give a file that holds numbers",
            ));
        }
        let format = match options.format {
            Some(format) => format,
            None => recognise(&head, named)?,
        };
        Ok(Self {
            stream,
            format,
            head,
            size,
            limits,
        })
    }

    /// All the bytes.
    pub(crate) fn bytes(&mut self) -> Result<Vec<u8>> {
        let mut bytes = crate::limits::with_room(self.size.unwrap_or(0) as usize)?;
        self.stream.read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

fn peek(mut stream: Stream<'_>) -> Result<(Vec<u8>, Stream<'_>)> {
    let mut head = Vec::new();
    stream.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// The format that the first bytes show. The extension decides only where they show none.
fn recognise(head: &[u8], named: Option<Format>) -> Result<Format> {
    const SPSS: &str = "an SPSS file; save it as .csv or .xlsx there, or convert it with R's haven or Python's pyreadstat";
    const STATA: &str = "a Stata file; save it as .csv with `export delimited`, or convert it with pandas.read_stata";
    const SAS: &str =
        "a SAS file; save it as .csv with PROC EXPORT, or convert it with pandas.read_sas";
    const R: &str = "a file of R's objects; save the table as .csv with write.csv";
    const FOREIGN: &[(&[u8], &str)] = &[
        (b"$FL2", SPSS),
        (b"$FL3", SPSS),
        (b"<stata_dta>", STATA),
        (b"\0\0\0\0\0\0\0\0\0\0\0\0\xc2\xea\x81\x60", SAS),
        (b"HEADER RECORD*******LIB", SAS),
        (b"X\n\0\0\0", R),
        (b"RDX2\n", R),
        (b"RDX3\n", R),
        (
            b"ARROW1\0",
            "an Arrow or Feather file; save it as Parquet or .csv",
        ),
        (
            b"\x89HDF",
            "an HDF5 file; export its matrix as .mtx, .npy or .npz, or if it is OMX, use matscale.omx in Python",
        ),
        (
            b"MATLAB ",
            "a MATLAB file; export its matrix as .mtx or .csv",
        ),
        (b"%PDF", "a PDF document; export its table as .csv"),
        (
            b"BZh91AY",
            "packed with bzip2; unpack it, or pack it with gzip",
        ),
        (
            b"\xfd7zXZ",
            "packed with xz; unpack it, or pack it with gzip",
        ),
        (
            b"\x28\xb5\x2f\xfd",
            "packed with zstd; unpack it, or pack it with gzip",
        ),
        (b"\x1f\x8b", "packed with gzip twice; unpack it once"),
    ];
    if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(Error::invalid(format!("it is {what}")));
    }
    // Before its 13th release, Stata began with the format's number and the byte order.
    if matches!(head, [102..=115, 1 | 2, 1, 0, ..]) {
        return Err(Error::invalid(format!("it is {STATA}")));
    }
    if head.starts_with(NPY_MAGIC) {
        return Ok(Format::Npy);
    }
    if head.starts_with(b"\xd0\xcf\x11\xe0") {
        return Ok(Format::Xls);
    }
    if head.starts_with(b"PAR1\x15") {
        return Ok(Format::Parquet);
    }
    if head.starts_with(b"PK\x03\x04") {
        return Ok(if first_member_is_array(head) {
            Format::Npz
        } else if memchr::memmem::find(head, b"opendocument.spreadsheet").is_some() {
            Format::Ods
        } else {
            Format::Xlsx
        });
    }
    let letters: Vec<u8> = head
        .iter()
        .filter(|byte| byte.is_ascii_graphic())
        .map(u8::to_ascii_lowercase)
        .collect();
    if letters.starts_with(b"%%matrix") || letters.starts_with(b"%matrixmarket") {
        return Ok(Format::MatrixMarket);
    }
    if memchr::memmem::find(&letters, b"<numberofzones>").is_some() {
        return Ok(Format::Tntp);
    }
    if !matches!(named, Some(Format::Npy | Format::Npz | Format::Xlsx)) {
        text::refuse_binary(head)?;
    }
    Ok(named.unwrap_or(Format::Csv))
}

fn first_member_is_array(head: &[u8]) -> bool {
    // A zip file opens with the header of a member: the length of its name at 26, the name at 30.
    let name = head
        .get(26..28)
        .and_then(|len| head.get(30..30 + usize::from(u16::from_le_bytes([len[0], len[1]]))));
    name.is_some_and(|name| name.ends_with(b".npy"))
}

/// A reader that stops when `check` refuses the number of bytes so far.
struct Metered<'a, F> {
    inner: Stream<'a>,
    count: u64,
    check: F,
}

impl<'a, F: FnMut(u64) -> Result<()> + Send + 'a> Metered<'a, F> {
    fn boxed(inner: Stream<'a>, check: F) -> Stream<'a> {
        Box::new(Self {
            inner,
            count: 0,
            check,
        })
    }
}

impl<F: FnMut(u64) -> Result<()>> Read for Metered<'_, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.inner.read(buffer)?;
        self.count += len as u64;
        (self.check)(self.count).map_err(io::Error::other)?;
        Ok(len)
    }
}

pub(crate) type Archive<'a> = zip::ZipArchive<Cursor<&'a [u8]>>;

/// Opens a zip file whose members declare sizes within the limit.
pub(crate) fn open_archive(bytes: &[u8], limits: Limits, format: Format) -> Result<Archive<'_>> {
    let mut archive = Archive::new(Cursor::new(bytes)).map_err(|error| damaged(format, error))?;
    let mut declared = 0;
    for index in 0..archive.len() {
        declared += u128::from(
            archive
                .by_index_raw(index)
                .map_err(|error| damaged(format, error))?
                .size(),
        );
    }
    limits.unpacked(declared, bytes.len() as u64)?;
    Ok(archive)
}

/// The error for a file that a library could not take as `format`.
pub(crate) fn damaged(format: Format, cause: impl std::fmt::Display) -> Error {
    let cause: String = cause
        .to_string()
        .chars()
        .filter(|c| !c.is_control())
        .take(200)
        .collect();
    Error::invalid(format!(
        "it is not a sound .{} file ({cause}); save it again, or name its real format with --format",
        format.name()
    ))
}
