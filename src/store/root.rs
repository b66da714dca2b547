//! The root of a location: the URL that stands for its store, such as `s3://bucket/`.
//!
//! A root holds no secret, so it may appear in query plans and be sent to workers. But different
//! stores still need different roots, and the login and query of an HTTP URL affect what the server
//! sends. So they are replaced by a tag, which is a hash of them, as in
//! `https://pcof-5f0c1d3e9a7b4c26@host/`. The hash is keyed with a random number that only this
//! process knows, so nobody can use a tag to test guesses at a password.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::LazyLock;

use url::{Position, Url};

const TAG_PREFIX: &str = "pcof-";
const TAG_DIGITS: usize = 16;

/// A hash of a value. It is stable within this process, and reveals nothing about the value to any
/// other.
pub(crate) fn fingerprint(value: impl Hash) -> u64 {
    static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    KEY.hash_one(value)
}

/// The [`fingerprint`] of a value, as text that may stand in a URL.
pub(crate) fn tag(value: impl Hash) -> String {
    format!("{TAG_PREFIX}{:0TAG_DIGITS$x}", fingerprint(value))
}

pub(crate) fn is_tag(text: &str) -> bool {
    let is_number = |digits: &str| u64::from_str_radix(digits, 16).is_ok();
    text.strip_prefix(TAG_PREFIX).is_some_and(|rest| rest.len() == TAG_DIGITS && is_number(rest))
}

pub(crate) fn is_http(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

/// The root of any URL. A URL that is a root already is returned unchanged.
pub(crate) fn root_of(url: &Url) -> Url {
    let mut root = url.clone();
    root.set_path("/");
    root.set_query(None);
    root.set_fragment(None);
    let password = url.password().filter(|password| !is_tag(password));
    let secrets = (url.username(), password, url.query());
    let user = match url.scheme() {
        // Here the part before the @ is the container.
        "az" | "abfs" | "abfss" => url.username().to_owned(),
        _ if !is_http(url) || secrets == ("", None, None) => String::new(),
        _ if is_tag(url.username()) && secrets == (url.username(), None, None) => {
            url.username().to_owned()
        }
        _ => tag(secrets),
    };
    // These fail only for URLs that can hold no user.
    let _ = root.set_password(None);
    let _ = root.set_username(&user);
    root
}

/// Whether a root stands for a login or a query, which only this process knows.
#[cfg(feature = "sql")]
pub(crate) fn hides_secrets(root: &Url) -> bool {
    is_http(root) && !root.username().is_empty()
}

/// A root as a person should see it.
pub(crate) fn shown(root: &Url) -> String {
    match is_http(root) {
        true => format!("{}://{}", root.scheme(), &root[Position::BeforeHost..]),
        false => root.to_string(),
    }
}

/// The same text for all spellings of one root.
pub(crate) fn canonical(root: &Url) -> String {
    let service = match root.scheme() {
        "s3a" => "s3",
        "azure" | "abfs" | "abfss" => "az",
        scheme => scheme,
    };
    format!("{service}://{}", root_of(root).authority())
}

/// An HTTP URL less its login, query and fragment, or `None` if the text has none of those.
#[cfg(feature = "sql")]
pub(crate) fn name_without_secrets(text: &str) -> Option<String> {
    let url = Url::parse(text).ok().filter(is_http)?;
    let root = root_of(&url);
    let has_more = hides_secrets(&root) || url.fragment().is_some();
    has_more.then(|| shown(&root) + &url.path()[1..])
}

/// Any text, less the login, query and fragment of each HTTP URL and the password of any other.
///
/// A URL is taken to end at white space or at a quotation mark.
pub fn without_secrets(text: &str) -> String {
    let (mut cleaned, mut rest) = (String::new(), text);
    while let Some(at) = rest.find("://") {
        let (before, after) = rest.split_at(at + "://".len());
        let ends_url = |sign: char| sign.is_whitespace() || matches!(sign, '\'' | '"');
        let (url, after) = after.split_at(after.find(ends_url).unwrap_or(after.len()));
        let scheme = before.to_ascii_lowercase();
        let is_web = scheme.ends_with("http://") || scheme.ends_with("https://");
        let url = if is_web { url.split(['?', '#']).next().unwrap_or(url) } else { url };
        let authority = url.split('/').next().unwrap_or(url);
        let login = authority.rfind('@').filter(|&end| is_web || authority[..end].contains(':'));
        cleaned.extend([before, &url[login.map_or(0, |end| end + 1)..]]);
        rest = after;
    }
    cleaned + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roots_differ_as_their_stores_do_and_hold_no_secret() {
        let urls = [
            "http://h/a",
            "http://h:81/a",
            "https://h/a",
            "http://h/a?hunter2=a",
            "http://h/a?hunter2=b",
            "http://me@h/a",
            "http://me:hunter2@h/a",
            "http://me:hunter22@h/a",
            "http://:hunter2@h/a",
            "abfss://in@account.dfs.core.windows.net/a",
            "abfss://out@account.dfs.core.windows.net/a",
        ];
        let roots = urls.map(|url| root_of(&url.parse().unwrap()));
        for (index, root) in roots.iter().enumerate() {
            assert!(!roots[..index].contains(root) && !root.as_str().contains("hunter2"), "{root}");
            assert_eq!(root_of(root), *root);
        }
    }

    #[test]
    fn secrets_are_cut_from_any_text() {
        let text = "no 'HTTP://me:p@w@h/a@b?s=1#f', s3://id:key@b/what?.x or abfss://c@account/d";
        let expected = "no 'HTTP://h/a@b', s3://b/what?.x or abfss://c@account/d";
        assert_eq!(without_secrets(text), expected);
    }
}
