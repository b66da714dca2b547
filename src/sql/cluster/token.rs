//! The secret that admits a process to a cluster.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use subtle::ConstantTimeEq;
use tonic::codegen::http::header::AUTHORIZATION;
use tonic::codegen::http::{HeaderMap, HeaderValue};

use crate::{Error, Result};

/// The secret that a coordinator and its workers share. It is sent unencrypted.
///
/// ```
/// let token: pcof::sql::cluster::Token = "5f0c1d3e9a7b4c26\n".parse()?;
/// assert_eq!(format!("{token:?}"), "Token");
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Clone)]
pub struct Token(HeaderValue);

impl FromStr for Token {
    type Err = Error;

    /// Parses one word of printable ASCII, ignoring white space around it.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if the text is empty or is anything else.
    fn from_str(text: &str) -> Result<Self> {
        let word = text.trim();
        if word.is_empty() || !word.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid_argument("a token is one word of printable ASCII"));
        }
        let mut header = HeaderValue::try_from(format!("Bearer {word}")).expect("printable ASCII");
        header.set_sensitive(true);
        Ok(Self(header))
    }
}

impl Token {
    pub(super) fn add_to(&self, headers: &mut HeaderMap) {
        headers.insert(AUTHORIZATION, self.0.clone());
    }

    /// Whether the headers hold this token. The comparison takes constant time, so its timing
    /// reveals nothing about the token except its length.
    pub(super) fn is_in(&self, headers: &HeaderMap) -> bool {
        let offered = headers.get(AUTHORIZATION);
        offered.is_some_and(|offered| offered.as_bytes().ct_eq(self.0.as_bytes()).into())
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token")
    }
}

/// Decides whether a process may listen on, or connect to, a name with these addresses.
pub(super) fn require_token_beyond_loopback(
    addresses: impl IntoIterator<Item = IpAddr>,
    token: Option<&Token>,
) -> Result<()> {
    if token.is_some() || addresses.into_iter().all(|ip| ip.to_canonical().is_loopback()) {
        return Ok(());
    }
    Err(Error::invalid_argument(
        "an address beyond loopback needs a shared token; give one with --token-file or \
         PCOF_WORKER_TOKEN",
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Only the decision is made: no socket is opened.
    fn is_permitted(addresses: &str, token: Option<&Token>) -> bool {
        require_token_beyond_loopback(addresses.split(' ').map(|ip| ip.parse().unwrap()), token)
            .is_ok()
    }

    #[test]
    fn only_loopback_needs_no_token() {
        let token = "secret".parse().unwrap();
        for near in ["127.0.0.1", "127.8.9.10", "::1", "::ffff:127.0.0.1", "127.0.0.1 ::1"] {
            assert!(is_permitted(near, None), "{near}");
        }
        for far in ["0.0.0.0", "::", "192.0.2.1", "::ffff:192.0.2.1", "127.0.0.1 2001:db8::1"] {
            assert!(!is_permitted(far, None) && is_permitted(far, Some(&token)), "{far}");
        }
    }

    #[test]
    fn only_the_whole_token_matches() {
        let token: Token = " secret\n".parse().unwrap();
        let matches = |offered: &str| {
            let mut headers = HeaderMap::new();
            offered.parse::<Token>().unwrap().add_to(&mut headers);
            token.is_in(&headers)
        };
        assert!(matches("secret"));
        assert!(!["secre", "secrets", "Secret"].into_iter().any(matches));
        assert!(!token.is_in(&HeaderMap::new()));
        assert!(["", " \n", "two words", "clé"].iter().all(|bad| bad.parse::<Token>().is_err()));
    }
}
