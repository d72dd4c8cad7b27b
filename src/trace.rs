//! A record of the checks that a token went through, for `explain` and the library's errors.
//! The filter's build leaves the recording out.

use crate::rejection::Code;

/// One check, with the values that it compared.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Check {
    /// What was checked, such as `audience`.
    pub name: &'static str,
    /// The claim that it looked at, if it was one.
    pub claim: Option<String>,
    /// What the request or token has.
    pub found: String,
    /// What the configuration asks for.
    pub expected: String,
    /// The refusal, if the check failed.
    pub failure: Option<Code>,
}

/// What a check compared. It is only built when someone will read it.
pub struct Compared {
    claim: Option<String>,
    found: String,
    expected: String,
}

impl Compared {
    /// Names the claim that was compared.
    pub fn of_claim(self, claim: &str) -> Compared {
        Compared { claim: Some(claim.to_owned()), ..self }
    }
}

/// Describes a comparison.
pub fn compared(found: impl Into<String>, expected: impl Into<String>) -> Compared {
    Compared { claim: None, found: found.into(), expected: expected.into() }
}

/// Quotes a text, or says that there is none.
pub fn quoted(text: Option<&str>) -> String {
    text.map_or_else(|| "none".to_owned(), |text| format!("{text:?}"))
}

/// Quotes each of some texts, or says that there are none.
pub fn listed<T: AsRef<str>>(texts: impl IntoIterator<Item = T>) -> String {
    let all: Vec<String> = texts.into_iter().map(|text| quoted(Some(text.as_ref()))).collect();
    if all.is_empty() { quoted(None) } else { all.join(", ") }
}

/// Which checks a [`Trace`] keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Detail {
    /// None.
    #[default]
    Nothing,
    /// The one that failed.
    Failure,
    /// All.
    Everything,
}

/// The checks so far.
#[derive(Debug, Default)]
pub struct Trace {
    /// Which ones to keep.
    pub detail: Detail,
    /// In the order in which they ran.
    pub checks: Vec<Check>,
}

impl Trace {
    /// Records a check, and refuses with `code` unless it `passed`.
    #[inline]
    pub fn check(
        &mut self,
        name: &'static str,
        passed: bool,
        code: Code,
        describe: impl FnOnce() -> Compared,
    ) -> Result<(), Code> {
        self.step(name, if passed { Ok(()) } else { Err(code) }, describe)
    }

    /// Records a step that yields a value or a refusal, and passes that on.
    #[inline]
    pub fn step<T>(
        &mut self,
        name: &'static str,
        outcome: Result<T, Code>,
        describe: impl FnOnce() -> Compared,
    ) -> Result<T, Code> {
        let failure = outcome.as_ref().err().copied();
        let wanted = match self.detail {
            Detail::Nothing => false,
            Detail::Failure => failure.is_some(),
            Detail::Everything => true,
        };
        if cfg!(feature = "library") && wanted {
            let Compared { claim, found, expected } = describe();
            self.checks.push(Check { name, claim, found, expected, failure });
        }
        outcome
    }

    /// Records something that cannot fail.
    #[inline]
    pub fn note(&mut self, name: &'static str, describe: impl FnOnce() -> Compared) {
        let _ = self.step(name, Ok(()), describe);
    }

    /// Records a failure, and gives its code back.
    #[inline]
    pub fn refuse(
        &mut self,
        name: &'static str,
        code: Code,
        describe: impl FnOnce() -> Compared,
    ) -> Code {
        self.step::<()>(name, Err(code), describe).err().unwrap_or(code)
    }
}
