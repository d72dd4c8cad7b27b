//! Why the library refused a token.

use std::fmt;

use crate::rejection::Code;
use crate::trace::Check;

/// A refusal, with the values that were compared. It never holds the token.
///
/// The values can come from the token and the configuration. Log them, but tell the client only
/// [`Code::description`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    code: Code,
    check: Option<Box<Check>>,
}

impl Error {
    pub(super) fn new(code: Code, check: Option<Check>) -> Error {
        Error { code, check: check.map(Box::new) }
    }

    pub(super) fn of(
        code: Code,
        name: &'static str,
        found: impl Into<String>,
        expected: &str,
    ) -> Error {
        let check = Check {
            name,
            claim: None,
            found: found.into(),
            expected: expected.to_owned(),
            failure: Some(code),
        };
        Error::new(code, Some(check))
    }

    /// The reason, as the filter would give it.
    pub fn code(&self) -> Code {
        self.code
    }

    /// The claim that failed, such as `aud`, where it was a single one.
    pub fn claim(&self) -> Option<&str> {
        self.check.as_ref()?.claim.as_deref()
    }

    /// What the token has, in words for people.
    pub fn found(&self) -> Option<&str> {
        Some(&self.check.as_ref()?.found)
    }

    /// What was expected, in words for people.
    pub fn expected(&self) -> Option<&str> {
        Some(&self.check.as_ref()?.expected)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.check.as_deref() {
            Some(Check { name, found, expected, .. }) => {
                write!(formatter, "{}: {name}: found {found}, expected {expected}", self.code)
            }
            None => write!(formatter, "{}: {}", self.code, self.code.description()),
        }
    }
}

impl std::error::Error for Error {}
