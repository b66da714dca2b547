//! The path of an HTTP URL as an object path, with nothing lost.
//!
//! Only the server knows what a URL's path means, so `/x%2Fy`, `//` and `/export/` must reach it as
//! they were typed. But the paths of `object_store` are percent-decoded and cannot have an empty
//! segment. So a segment that would be changed by decoding and encoding it again is kept as typed,
//! with a `?` before it: `/a%20b/c%2B/` becomes `a b/?c%2B/?`. Two different URLs therefore never
//! have the same object path, and cannot be confused in a cache or on a worker.

use object_store::path::{Path, PathPart};
use url::Url;

use crate::store::percent_decode;

/// Marks a segment that is kept as typed. It cannot be confused with a real segment, because in a
/// URL this character ends the path.
const AS_TYPED: char = '?';

/// The object path for the path of a URL, which begins with a slash.
pub(in crate::store) fn from_url_path(url_path: &str) -> Path {
    let segments = url_path.split('/').skip(1).map(|typed| {
        let name = percent_decode(typed);
        let comes_back = !name.is_empty()
            && !name.starts_with(AS_TYPED)
            && PathPart::parse(&name).is_ok()
            && encode(&name) == typed;
        if comes_back { name } else { format!("{AS_TYPED}{typed}") }
    });
    Path::parse(segments.collect::<Vec<_>>().join("/"))
        .expect("a parsed URL has no control character, and no segment here is empty or dots")
}

/// The reverse of [`from_url_path`].
pub(in crate::store) fn to_url_path(path: &Path) -> String {
    let typed = |part: PathPart| match part.as_ref().strip_prefix(AS_TYPED) {
        Some(typed) => format!("/{typed}"),
        None => format!("/{}", encode(part.as_ref())),
    };
    path.parts().map(typed).collect()
}

/// A segment without its mark.
pub(in crate::store) fn name(segment: &str) -> &str {
    segment.strip_prefix(AS_TYPED).unwrap_or(segment)
}

/// The path without the segment that stands for a final slash.
pub(in crate::store) fn as_folder(path: &Path) -> Path {
    let has_slash = path.filename().is_some_and(|last| name(last).is_empty());
    path.parts().take(path.parts().count() - usize::from(has_slash)).collect()
}

/// The path of these names beneath a folder, each taken literally.
pub(in crate::store) fn join(folder: &Path, names: &Path) -> Path {
    let below: String = names.parts().map(|name| format!("/{}", encode(name.as_ref()))).collect();
    from_url_path(&(to_url_path(&as_folder(folder)) + &below))
}

/// Whether a path lies beneath a folder, however a server may decode it.
pub(in crate::store) fn is_beneath(path: &Path, folder: &Path) -> bool {
    let climbs = |part: PathPart| {
        let decoded = percent_decode(name(part.as_ref()));
        decoded.split(['/', '\\']).any(|step| step == "..")
    };
    path.prefix_match(&as_folder(folder)).is_some_and(|mut rest| !rest.any(climbs))
}

fn encode(name: &str) -> String {
    let mut url = Url::parse("http://host").expect("a valid URL");
    url.path_segments_mut().expect("an HTTP URL has a path").push(name);
    url.path()[1..].to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_path_comes_back_as_typed() {
        let segments =
            ["", "a", "%61", "a%20b", "a+b", "a%2Bb", "x%2Fy", "50%25", "50%", "%3F", "%ff", "%0A"];
        for typed in segments.iter().flat_map(|a| segments.map(|b| format!("/{a}/{b}"))) {
            assert_eq!(to_url_path(&from_url_path(&typed)), typed);
        }
        assert_eq!(from_url_path("/a%20b/c.pcof").as_ref(), "a b/c.pcof");
    }

    #[test]
    fn escaped_dots_do_not_count_as_beneath() {
        let is_open = |path| is_beneath(&Path::parse(path).unwrap(), &from_url_path("/open/"));
        assert!(is_open("open/a") && is_open("open/?a%2Fb..c"));
        assert!(
            !["opened/a", "open/?../a", "open/?%2e%2e/a", "open/?..%2Fa"].into_iter().any(is_open)
        );
    }
}
