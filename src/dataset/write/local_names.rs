//! Partition folders whose names the disks of Windows and macOS would not keep as they are.

use std::path::PathBuf;

use crate::{Error, Result};

/// Escapes colons, which Windows forbids, and a dot or space at the end of a name, which it drops.
/// `folders` has a slash after each name, and all else that Windows forbids is escaped already.
pub(super) fn escape_for_windows(folders: &str) -> String {
    folders.replace(':', "%3A").replace("./", "%2E/").replace(" /", "%20/")
}

/// Fails if the disk has taken one of the `folders` beneath `top` for another that differs in case.
/// Rows that were written there would read back with the other folder's value.
pub(super) fn check_case(top: PathBuf, folders: &str) -> Result<()> {
    let mut path = top;
    for name in folders.split_terminator('/') {
        path.push(name);
        // Escaping leaves only ASCII in a name.
        if let Ok(real) = path.canonicalize()
            && let Some(other) = real.file_name()
            && other != name
            && other.eq_ignore_ascii_case(name)
        {
            let message = format!(
                "this disk ignores case, so it cannot keep the partition apart from {}",
                other.display()
            );
            return Err(Error::invalid_argument(message).in_file(path.display()));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::percent_decode;

    #[test]
    fn names_for_windows_read_back_the_same() {
        let folders = "at=12:30/firm=A. B Inc../pad=a /";
        let escaped = escape_for_windows(folders);
        assert_eq!(escaped, "at=12%3A30/firm=A. B Inc.%2E/pad=a%20/");
        assert_eq!(percent_decode(&escaped), folders);
    }

    #[test]
    fn a_folder_that_stands_for_one_in_another_case_is_refused() {
        let top = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(top.path().join("city=Paris/day=1")).unwrap();
        // Where the disk tells cases apart, a link stands in for one that does not.
        #[cfg(unix)]
        let _ = std::os::unix::fs::symlink("city=Paris", top.path().join("city=paris"));
        let check = |folders: &str| check_case(top.path().into(), folders);
        check("").unwrap();
        check("city=Paris/day=1/").unwrap();
        let error = check("city=paris/day=1/").unwrap_err().to_string();
        assert!(error.contains("apart from city=Paris"), "{error}");
    }
}
