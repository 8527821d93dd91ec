use std::fs;
use std::io::Write;
use std::path::Path;

use matscale_io::Output;

use crate::assert_mentions;

fn started(path: &Path) -> Output {
    let mut output = Output::create(path).unwrap();
    output.write_all(b"new").unwrap();
    output
}

fn count_files(folder: &Path) -> usize {
    fs::read_dir(folder).unwrap().count()
}

#[test]
fn nothing_shows_before_the_commit() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.csv");
    fs::write(&path, "old").unwrap();
    let mut output = started(&path);
    output.flush().unwrap();
    assert_eq!(
        (fs::read(&path).unwrap(), count_files(folder.path())),
        (b"old".to_vec(), 1)
    );
    drop(output);
    assert_eq!(fs::read(&path).unwrap(), b"old");
    started(&path).commit().unwrap();
    assert_eq!(
        (fs::read(&path).unwrap(), count_files(folder.path())),
        (b"new".to_vec(), 1)
    );
}

#[test]
fn an_unusable_path_is_refused_at_once() {
    let folder = tempfile::tempdir().unwrap();
    assert_mentions(
        &Output::create(&folder.path().join("none/out.csv")).unwrap_err(),
        &["out.csv", "folder"],
    );
    assert_mentions(
        &Output::create(folder.path()).unwrap_err(),
        &["name a file"],
    );
    assert!(Output::create(&folder.path().join("x".repeat(300))).is_err());
    let outputs =
        ["a.csv", "./a.csv"].map(|name| Output::create(&folder.path().join(name)).unwrap());
    assert_mentions(
        &Output::check_distinct(&outputs).unwrap_err(),
        &["two outputs"],
    );
}

#[cfg(unix)]
#[test]
fn one_failure_keeps_every_file_of_a_commit_out() {
    let (kept, lost) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let outputs = [
        started(&kept.path().join("a.csv")),
        started(&lost.path().join("b.csv")),
    ];
    lost.close().unwrap();
    assert_mentions(&Output::commit_all(outputs).unwrap_err(), &["b.csv"]);
    assert_eq!(count_files(kept.path()), 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_device_is_reported_and_keeps_the_other_files_out() {
    let folder = tempfile::tempdir().unwrap();
    let outputs = [
        started(&folder.path().join("a.csv")),
        started(Path::new("/dev/full")),
    ];
    assert_mentions(
        &Output::commit_all(outputs).unwrap_err(),
        &["free some space"],
    );
    assert_eq!(count_files(folder.path()), 0);
}

#[cfg(unix)]
#[test]
fn links_and_permissions_survive() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let [file, link, fresh] = ["file", "link", "fresh"].map(|name| folder.path().join(name));
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode();
    fs::write(&file, "old").unwrap();
    started(&fresh).commit().unwrap();
    assert_eq!(mode(&fresh), mode(&file));
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    symlink("file", &link).unwrap();
    started(&link).commit().unwrap();
    assert!(link.is_symlink());
    assert_eq!(
        (fs::read(&file).unwrap(), mode(&file) & 0o777),
        (b"new".to_vec(), 0o640)
    );
}
