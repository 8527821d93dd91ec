//! An output file that is whole or absent.
//!
//! Bytes go to a draft that has no name, in the destination's folder, so the system discards it
//! however the process ends. Committing syncs it, names it and renames it over the destination.
//! Pipes and devices cannot be replaced, and are written directly.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::TempPath;

use crate::options::is_gzip;
use crate::{Error, Result};

/// Bytes gathered for one write to the system.
const BUFFER_BYTES: usize = 1 << 16;
/// Symbolic links followed before a loop is assumed, as on Linux.
const MAX_LINKS: usize = 40;

/// A destination that was found usable. Dropped without a commit, it leaves no trace.
///
/// A path that ends with `.gz` is compressed, and `-` is standard output.
pub struct Output {
    path: PathBuf,
    writer: BufWriter<Sink>,
    draft: Option<Draft>,
    failed: bool,
}

enum Sink {
    Plain(Box<dyn Write + Send>),
    Gzip(Box<GzEncoder<Box<dyn Write + Send>>>),
}

struct Draft {
    file: File,
    /// Absolute, and free of symbolic links.
    destination: PathBuf,
}

impl Output {
    /// Checks that `path` can be written, and leaves what is there untouched.
    pub fn create(path: &Path) -> Result<Self> {
        let (stream, draft) = open(path).map_err(|error| write_error(path, error))?;
        let sink = if is_gzip(path) {
            Sink::Gzip(Box::new(GzEncoder::new(stream, Compression::default())))
        } else {
            Sink::Plain(stream)
        };
        Ok(Self {
            path: path.to_owned(),
            writer: BufWriter::with_capacity(BUFFER_BYTES, sink),
            draft,
            failed: false,
        })
    }

    /// The path as it was given.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether this is standard output.
    pub fn is_stdout(&self) -> bool {
        self.path == Path::new("-")
    }

    /// Turns a failed write to this output into an error that names it.
    pub fn error(&self, error: io::Error) -> Error {
        write_error(&self.path, error)
    }

    pub(crate) fn refusal(&self, message: impl Into<String>) -> Error {
        self.error(io::Error::other(Error::invalid(message)))
    }

    /// Runs a writer. If it fails, the output can no longer be committed.
    pub(crate) fn fill(
        &mut self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let outcome = write(&mut self.writer);
        self.noting(outcome).map_err(|error| self.error(error))
    }

    fn noting<T>(&mut self, outcome: io::Result<T>) -> io::Result<T> {
        self.failed |= outcome
            .as_ref()
            .is_err_and(|error| error.kind() != io::ErrorKind::Interrupted);
        outcome
    }

    /// Fails if two outputs lead to one file, where the second would replace the first.
    pub fn check_distinct<'a>(outputs: impl IntoIterator<Item = &'a Self>) -> Result<()> {
        let mut seen = Vec::new();
        for output in outputs {
            let place = match &output.draft {
                Some(draft) => &draft.destination,
                None if output.is_stdout() => &output.path,
                None => continue,
            };
            if seen.contains(&place) {
                return Err(
                    output.refusal("two outputs would go here; give each a path of its own")
                );
            }
            seen.push(place);
        }
        Ok(())
    }

    /// Puts the file in place.
    pub fn commit(self) -> Result<()> {
        Self::commit_all([self])
    }

    /// Puts several files in place, none before all are safely on disk.
    pub fn commit_all(outputs: impl IntoIterator<Item = Self>) -> Result<()> {
        let mut drafts = Vec::new();
        for output in outputs {
            let path = output.path.clone();
            let draft = output.finish().map_err(|error| write_error(&path, error))?;
            drafts.extend(draft.map(|draft| (path, draft)));
        }
        let mut named = Vec::new();
        for (path, draft) in &mut drafts {
            named.push(draft.name().map_err(|error| write_error(path, error))?);
        }
        for (name, (path, draft)) in named.into_iter().zip(&drafts) {
            name.persist(&draft.destination)
                .map_err(|failure| write_error(path, failure.error))?;
        }
        Ok(())
    }

    fn finish(self) -> io::Result<Option<Draft>> {
        if self.failed && self.draft.is_some() {
            return Err(io::Error::other("an earlier write failed"));
        }
        match self
            .writer
            .into_inner()
            .map_err(io::IntoInnerError::into_error)?
        {
            Sink::Plain(mut stream) => stream.flush()?,
            Sink::Gzip(encoder) => encoder.finish()?.flush()?,
        }
        self.draft
            .map(|draft| draft.file.sync_all().map(|()| draft))
            .transpose()
    }
}

impl std::fmt::Debug for Output {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Output")
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let outcome = self.writer.write(bytes);
        self.noting(outcome)
    }

    fn flush(&mut self) -> io::Result<()> {
        let outcome = self.writer.flush();
        self.noting(outcome)
    }
}

impl Sink {
    fn stream(&mut self) -> &mut dyn Write {
        match self {
            Self::Plain(stream) => stream,
            Self::Gzip(encoder) => encoder,
        }
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream().flush()
    }
}

fn write_error(path: &Path, error: io::Error) -> Error {
    let name = if path == Path::new("-") {
        "standard output".to_owned()
    } else {
        path.display().to_string()
    };
    Error::io("write", error).in_file(&name)
}

fn open(path: &Path) -> io::Result<(Box<dyn Write + Send>, Option<Draft>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdout()), None));
    }
    if path.to_string_lossy().ends_with(std::path::is_separator) || path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    // Opening what is there proves that it may be written, and changes nothing.
    let permissions = match File::options().append(true).open(path) {
        Ok(existing) => {
            let about = existing.metadata()?;
            let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"]
                .iter()
                .any(|root| path.starts_with(root));
            if !about.is_file() || is_descriptor {
                return Ok((Box::new(existing), None));
            }
            Some(about.permissions())
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    let destination = resolve(path)?;
    let folder = folder_of(&destination);
    // A trial file shows that the folder takes new names, and which permissions they get.
    let usual = names()
        .make_in(folder, |name| File::create_new(name))?
        .as_file()
        .metadata()?
        .permissions();
    let file = tempfile::tempfile_in(folder)?;
    // Some file systems have no permissions to set, and that is no reason to refuse them.
    file.set_permissions(permissions.unwrap_or(usual)).ok();
    Ok((
        Box::new(file.try_clone()?),
        Some(Draft { file, destination }),
    ))
}

/// The file that `path` leads to, which need not exist yet.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        match fs::read_link(&path) {
            Ok(target) => path = folder_of(&path).join(target),
            Err(_) => break,
        }
    }
    let name = path.file_name().ok_or(io::ErrorKind::IsADirectory)?;
    Ok(folder_of(&path).canonicalize()?.join(name))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn names() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".matscale-");
    builder
}

impl Draft {
    /// Gives the draft a hidden name beside the destination: by a link if possible, else by a copy.
    fn name(&mut self) -> io::Result<TempPath> {
        let folder = folder_of(&self.destination);
        if let Ok(linked) = names().make_in(folder, |name| link(&self.file, name)) {
            return Ok(linked.into_temp_path());
        }
        let mut copy = names().make_in(folder, |name| File::create_new(name))?;
        copy.as_file()
            .set_permissions(self.file.metadata()?.permissions())
            .ok();
        self.file.rewind()?;
        io::copy(&mut self.file, copy.as_file_mut())?;
        copy.as_file().sync_all()?;
        Ok(copy.into_temp_path())
    }
}

#[cfg(target_os = "linux")]
fn link(file: &File, name: &Path) -> io::Result<()> {
    use rustix::fs::{AtFlags, CWD, linkat};
    use std::os::fd::AsRawFd;
    Ok(linkat(
        CWD,
        format!("/proc/self/fd/{}", file.as_raw_fd()),
        CWD,
        name,
        AtFlags::SYMLINK_FOLLOW,
    )?)
}

#[cfg(not(target_os = "linux"))]
fn link(_: &File, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
