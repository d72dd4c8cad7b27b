//! Why the library refused a token.

use std::fmt;

use crate::rejection::{Code, Comparison, Rejection};
use crate::trace::{Check, Detail, Trace};

/// A refusal, with the values that were compared. It never holds the token.
///
/// The values can come from the token and the configuration. Log them, but tell the client only
/// [`Code::description`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub(super) Rejection);

impl Error {
    /// For a mistake in the call, which the engine never sees.
    pub(super) fn of(
        code: Code,
        check: &'static str,
        found: impl fmt::Display,
        expected: &str,
    ) -> Error {
        Error(Trace::new(Detail::Failure).reject(Check::new(check, code), found, expected))
    }

    pub(super) fn bare(code: Code, check: &'static str) -> Error {
        Error(Rejection { code, check, comparison: None })
    }

    /// The reason, as the filter would give it.
    pub fn code(&self) -> Code {
        self.0.code
    }

    /// The claim that failed, such as `aud`, where it was a single one.
    pub fn claim(&self) -> Option<&str> {
        self.comparison()?.claim.as_deref()
    }

    /// What the token has, in words for people.
    pub fn found(&self) -> Option<&str> {
        Some(&self.comparison()?.found)
    }

    /// What was expected, in words for people.
    pub fn expected(&self) -> Option<&str> {
        Some(&self.comparison()?.expected)
    }

    fn comparison(&self) -> Option<&Comparison> {
        self.0.comparison.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.comparison() {
            Some(_) => self.0.fmt(formatter),
            None => write!(formatter, "{}: {}", self.0.code, self.0.code.description()),
        }
    }
}

impl std::error::Error for Error {}
