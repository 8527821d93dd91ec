//! The one error type: the file, the place in it, what was found and what to do.

use std::{fmt, io};

/// The result of reading or writing.
pub type Result<T> = std::result::Result<T, Error>;

/// Characters of a file's text that a message repeats: enough to recognise it, few enough for a line.
const QUOTED_CHARS: usize = 40;

/// What sort of fault an [`Error`] reports.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused.
    Io(io::ErrorKind),
    /// The content is not what it must be.
    Invalid,
    /// The content has two readings, and the message names the flag that picks one.
    Ambiguous,
    /// A limit on size was passed.
    TooLarge,
}

/// A place in a file. Every number counts from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// A line of text, or a row of a worksheet.
    Line(u64),
    /// A field of delimited text.
    Field {
        /// The line on which the record starts.
        line: u64,
        /// The field's position in the record.
        column: usize,
    },
    /// A cell of a worksheet.
    Cell {
        /// The worksheet's row.
        row: u64,
        /// The worksheet's column.
        column: usize,
    },
}

impl Place {
    /// The whole line that this place is on.
    pub(crate) fn line(self) -> Self {
        let (Self::Line(line) | Self::Field { line, .. } | Self::Cell { row: line, .. }) = self;
        Self::Line(line)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Field { line, column } => write!(f, "line {line}, column {column}"),
            Self::Cell { row, column } => write!(f, "cell {}{row}", column_letters(column as u64)),
        }
    }
}

/// What a spreadsheet calls a column that is numbered from 1.
pub(crate) fn column_letters(mut column: u64) -> String {
    let mut letters = String::new();
    while column > 0 {
        letters.insert(0, char::from(b'A' + ((column - 1) % 26) as u8));
        column = (column - 1) / 26;
    }
    letters
}

/// Why a file could not be read or written. It displays as a complete message for the user.
#[derive(Debug, Clone)]
pub struct Error {
    kind: ErrorKind,
    file: Option<String>,
    place: Option<Place>,
    message: String,
}

impl Error {
    fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            file: None,
            place: None,
            message: message.into(),
        }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(crate) fn ambiguous(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Ambiguous, message)
    }

    pub(crate) fn too_large(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::TooLarge, message)
    }

    /// A failure to `action` ("read" or "write"). An error of ours that travelled through a reader
    /// or writer comes out as it went in.
    pub(crate) fn io(action: &str, error: io::Error) -> Self {
        use io::ErrorKind as Kind;
        if let Some(ours) = error
            .get_ref()
            .and_then(|inner| inner.downcast_ref::<Self>())
        {
            return ours.clone();
        }
        let advice = match error.kind() {
            Kind::NotFound | Kind::NotADirectory => "; check the name and its folder",
            Kind::IsADirectory => "; name a file",
            Kind::PermissionDenied | Kind::ReadOnlyFilesystem => {
                "; check its permissions, or use another path"
            }
            Kind::StorageFull | Kind::QuotaExceeded | Kind::FileTooLarge => {
                "; free some space, or use another disk"
            }
            Kind::InvalidInput | Kind::InvalidData | Kind::UnexpectedEof if action == "read" => {
                "; it is damaged or cut short, so save or copy it again"
            }
            _ => "",
        };
        Self::new(
            ErrorKind::Io(error.kind()),
            format!("cannot {action} it: {error}{advice}"),
        )
    }

    pub(crate) fn at(mut self, place: Place) -> Self {
        self.place = Some(place);
        self
    }

    pub(crate) fn near(self, place: Option<Place>) -> Self {
        Self { place, ..self }
    }

    /// Adds something else that may be the cause.
    pub(crate) fn besides(mut self, remark: Option<&String>) -> Self {
        self.message
            .extend(remark.map(|remark| format!(". Also, {remark}")));
        self
    }

    pub(crate) fn in_file(mut self, file: &str) -> Self {
        self.file.get_or_insert_with(|| file.to_owned());
        self
    }

    /// What sort of fault this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Where in the file the fault lies, if it lies in one place.
    pub fn place(&self) -> Option<Place> {
        self.place
    }

    /// Whether the reader of our output went away, which calls for a quiet end.
    pub fn is_broken_pipe(&self) -> bool {
        self.kind == ErrorKind::Io(io::ErrorKind::BrokenPipe)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.place) {
            (Some(file), Some(place)) => write!(f, "{file}, {place}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, Some(place)) => write!(f, "{place}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::io("read", error)
    }
}

/// Text from a file, made fit for a message: quoted, cut short, and free of control characters.
pub(crate) fn quote(text: impl AsRef<[u8]>) -> String {
    let text = text.as_ref();
    let text = String::from_utf8_lossy(&text[..text.len().min(4 * QUOTED_CHARS + 4)]);
    let mut quoted = String::from('"');
    for (count, c) in text.chars().enumerate() {
        match c {
            _ if count == QUOTED_CHARS => {
                quoted.push_str("...");
                break;
            }
            _ if c.is_control() => quoted.extend(c.escape_default()),
            _ => quoted.push(c),
        }
    }
    quoted + "\""
}

/// The first few of `names`, quoted, and how many more there are.
pub(crate) fn quote_some<T: AsRef<[u8]>>(names: &[T]) -> String {
    const SHOWN: usize = 5;
    let shown = names
        .iter()
        .take(SHOWN)
        .map(quote)
        .collect::<Vec<_>>()
        .join(", ");
    match names.len().saturating_sub(SHOWN) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// "1 row" or "2 rows".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
