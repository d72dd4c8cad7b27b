//! How a check is written: its name and code, whether it passed, and the two values that it
//! compared. The values are only put into words when someone will read them.

mod values;

use std::fmt::Display;

#[cfg(feature = "cli")]
pub use values::from_now;
pub use values::{either, listed, moment, quoted, shown, span, text};

use crate::rejection::{Code, Comparison, Rejection};

/// What a check is called, and how it refuses.
#[derive(Clone, Copy)]
pub struct Check<'a> {
    name: &'static str,
    code: Code,
    claim: Option<&'a str>,
}

impl Check<'_> {
    pub const fn new(name: &'static str, code: Code) -> Self {
        Check { name, code, claim: None }
    }

    /// The same check, of this claim.
    pub const fn of(self, claim: &str) -> Check<'_> {
        Check { name: self.name, code: self.code, claim: Some(claim) }
    }

    /// The same check, with another refusal.
    pub const fn refusing(self, code: Code) -> Self {
        Check { code, ..self }
    }

    #[cold]
    fn describe(self, passed: bool, found: &dyn Display, expected: &dyn Display) -> Comparison {
        Comparison {
            name: self.name,
            claim: self.claim.map(str::to_owned),
            found: found.to_string(),
            expected: expected.to_string(),
            failure: (!passed).then_some(self.code),
        }
    }
}

/// Which checks have their values put into words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    /// None.
    #[default]
    Nothing,
    /// The one that failed, in its [`Rejection`].
    Failure,
    /// All, in [`Trace::checks`] too.
    Everything,
}

/// The checks of one request.
#[derive(Debug, Default)]
pub struct Trace {
    pub detail: Detail,
    /// In the order in which they ran.
    pub checks: Vec<Comparison>,
}

impl Trace {
    pub fn new(detail: Detail) -> Trace {
        Trace { detail, checks: Vec::new() }
    }

    /// Refuses unless the check `passed`.
    #[inline]
    pub fn require(
        &mut self,
        check: Check<'_>,
        passed: bool,
        found: impl Display,
        expected: impl Display,
    ) -> Result<(), Rejection> {
        self.require_some(check, passed.then_some(()), found, expected)
    }

    /// Refuses unless the check has a result.
    #[inline]
    pub fn require_some<T>(
        &mut self,
        check: Check<'_>,
        result: Option<T>,
        found: impl Display,
        expected: impl Display,
    ) -> Result<T, Rejection> {
        let Some(result) = result else { return Err(self.reject(check, found, expected)) };
        self.pass(check, found, expected);
        Ok(result)
    }

    /// Records a check that passed.
    #[inline]
    pub fn pass(&mut self, check: Check<'_>, found: impl Display, expected: impl Display) {
        if self.wants(Detail::Everything) {
            self.checks.push(check.describe(true, &found, &expected));
        }
    }

    /// The error of a check that failed.
    #[inline]
    pub fn reject(
        &self,
        check: Check<'_>,
        found: impl Display,
        expected: impl Display,
    ) -> Rejection {
        let describe = || Box::new(check.describe(false, &found, &expected));
        let comparison = self.wants(Detail::Failure).then(describe);
        Rejection { code: check.code, check: check.name, comparison }
    }

    /// Adds the check that failed to those that passed.
    pub fn record(&mut self, rejection: &Rejection) {
        if self.wants(Detail::Everything) {
            self.checks.extend(rejection.comparison.as_deref().cloned());
        }
    }

    /// A filter has no reader, so its build leaves all the wording out.
    #[inline]
    fn wants(&self, detail: Detail) -> bool {
        cfg!(feature = "library") && self.detail >= detail
    }
}
