//! Putting a server's refusal into words, with no secret among them.

use std::io::ErrorKind;

use crate::Error;
use crate::store::errors::{CHANGED, EXISTS};

/// Texts that must not be shown.
#[derive(Clone, Default)]
pub(super) struct Secrets(Vec<String>);

impl Secrets {
    pub(super) fn new(secrets: impl IntoIterator<Item = String>) -> Self {
        Self::default().and(secrets)
    }

    pub(super) fn and(mut self, secrets: impl IntoIterator<Item = String>) -> Self {
        // Hiding a dummy key such as "test" would garble ordinary words and protect nothing.
        self.0.extend(secrets.into_iter().filter(|secret| secret.len() >= 8));
        self
    }

    fn hide(&self, text: &str) -> String {
        self.0.iter().fold(text.to_owned(), |text, secret| text.replace(secret, "***"))
    }

    /// Converts the error of a store's builder. The original is not kept as the source, since its
    /// text may quote the faulty setting, which may be a secret.
    pub(super) fn misconfigured(&self, error: object_store::Error) -> Error {
        Error::invalid_argument(self.hide(&error.to_string()))
    }
}

/// What a request demanded of the file.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Condition {
    IsNew,
    IsUnchanged,
}

/// What is to be done about a refusal.
pub(super) enum Verdict {
    /// `object_store` draws the right conclusion from the status.
    ByStatus,
    TryAgain,
    Final(ErrorKind),
    Unsupported,
}

/// An answer that is not a success.
pub(super) struct Refusal<'a> {
    pub(super) status: u16,
    pub(super) body: &'a str,
    /// The error code from Azure's response header. It is used when there is no body to take one
    /// from.
    pub(super) code_in_header: Option<&'a str>,
    pub(super) host: &'a str,
    pub(super) was_head: bool,
    pub(super) was_signed: bool,
    pub(super) was_suffix: bool,
    pub(super) condition: Option<Condition>,
    /// The region that we signed for, if the store is S3.
    pub(super) our_region: Option<&'a str>,
    /// The region that the answer's headers name.
    pub(super) bucket_region: Option<&'a str>,
}

impl Refusal<'_> {
    pub(super) fn verdict(&self) -> Verdict {
        match self.status {
            // `object_store` drops the body of a redirect.
            300..400 => Verdict::Final(ErrorKind::InvalidInput),
            409 | 412 if self.unmet_condition().is_some() => Verdict::ByStatus,
            409 if self.is_passing_conflict() => Verdict::TryAgain,
            // `object_store` would take any 409 to mean that the file exists, and any 412 to mean
            // that it changed. This one has some other cause.
            409 | 412 => Verdict::Final(ErrorKind::InvalidInput),
            // Some servers always fail when asked for more of a file's last bytes than it has.
            // Retrying cannot help, and the reader can ask for the size first instead.
            500 if self.was_suffix => Verdict::Final(ErrorKind::Other),
            501 => Verdict::Unsupported,
            _ => Verdict::ByStatus,
        }
    }

    /// One line that names the cause. Of an XML body only the code and the message are kept: the
    /// rest can echo the whole signed request, session token included.
    pub(super) fn explain(&self, secrets: &Secrets) -> String {
        match self.unmet_condition() {
            Some(Condition::IsNew) => return EXISTS.to_owned(),
            Some(Condition::IsUnchanged) => return CHANGED.to_owned(),
            None => {}
        }
        let code = self.code();
        let cause = match (self.status, code) {
            (404, Some("NoSuchKey" | "BlobNotFound")) => return "no such file".to_owned(),
            (404, Some("NoSuchBucket" | "ContainerNotFound")) => {
                return "the bucket does not exist".to_owned();
            }
            _ if self.is_wrong_region() => self.wrong_region(),
            (404, None) if self.was_head && self.our_region.is_some() => {
                "no such file, or no such bucket".to_owned()
            }
            (404, None) => "no such file".to_owned(),
            (_, Some("InvalidAccessKeyId" | "SignatureDoesNotMatch" | "InvalidToken")) => {
                "the credentials were rejected".to_owned()
            }
            (_, Some("ExpiredToken")) => "the credentials have expired".to_owned(),
            (401 | 403, _) if self.was_signed => {
                "access denied: the credentials are wrong or do not allow this".to_owned()
            }
            (401 | 403, _) => "access denied, and no credentials were sent".to_owned(),
            (409, _) if self.is_passing_conflict() => {
                "another request is changing the file".to_owned()
            }
            (501, _) => "the server does not support the request".to_owned(),
            (429 | 503, _) => "the server is too busy".to_owned(),
            (500.., _) => "the server failed".to_owned(),
            _ => "the server refused the request".to_owned(),
        };
        let plain = Some(self.body).filter(|body| !body.contains('<') && !body.trim().is_empty());
        let mut answer = format!("HTTP {} from {}", self.status, self.host);
        for detail in [code, self.element("Message").or(plain)].into_iter().flatten() {
            answer.push_str(": ");
            answer.extend(one_line(&secrets.hide(detail.trim())).take(200));
        }
        format!("{cause} ({answer})")
    }

    fn code(&self) -> Option<&str> {
        self.element("Code").or(self.code_in_header)
    }

    /// The request's own condition, if that is why it was refused. The status alone does not tell,
    /// because 409 and 412 are also the answers for files that are leased, locked or archived.
    fn unmet_condition(&self) -> Option<Condition> {
        self.condition.filter(|&condition| match (self.status, self.code()) {
            (412, None | Some("PreconditionFailed" | "ConditionNotMet")) => true,
            (409, code) => {
                condition == Condition::IsNew && code.is_none_or(|it| it.contains("AlreadyExists"))
            }
            _ => false,
        })
    }

    fn is_passing_conflict(&self) -> bool {
        matches!(self.code(), Some("ConditionalRequestConflict" | "OperationAborted"))
    }

    fn named_region(&self) -> Option<&str> {
        self.bucket_region.or_else(|| self.element("Region"))
    }

    fn is_wrong_region(&self) -> bool {
        let elsewhere = self.named_region().is_some_and(|region| Some(region) != self.our_region);
        self.our_region.is_some() && (self.status == 301 || (self.status == 400 && elsewhere))
    }

    fn wrong_region(&self) -> String {
        let ours = self.our_region.unwrap_or_default();
        let place = match self.named_region() {
            Some(region) => format!("is in {}, not {ours}", one_line(region).collect::<String>()),
            None => format!("is not in {ours}"),
        };
        format!("wrong region: the bucket {place}; set AWS_REGION or the store option `region`")
    }

    fn element(&self, name: &str) -> Option<&str> {
        let (_, rest) = self.body.split_once(&format!("<{name}>"))?;
        rest.split_once('<').map(|(text, _)| text)
    }
}

fn one_line(text: &str) -> impl Iterator<Item = char> {
    text.chars().map(|c| if c.is_control() { ' ' } else { c })
}
