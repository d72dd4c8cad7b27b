//! What is wrong with a configuration, and where.

use std::fmt;

use serde::de;

use crate::json::Value;

/// Why a configuration does not load. It never holds a secret.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ConfigError {
    /// The field, such as `providers[0].audience`; empty for the text as a whole.
    pub path: String,
    /// What is wrong with it.
    pub message: String,
    /// The line, from 1.
    pub line: usize,
    /// The column in characters, from 1.
    pub column: usize,
}

impl ConfigError {
    /// An error of the whole text, found at `offset`.
    pub(crate) fn at(text: &str, offset: usize, message: impl Into<String>) -> ConfigError {
        let before = text.get(..text.floor_char_boundary(offset)).unwrap_or_default();
        let line = before.split('\n').count();
        ConfigError {
            path: String::new(),
            message: message.into() + &pasting_slip(text, line).unwrap_or_default(),
            line,
            column: before.rsplit('\n').next().unwrap_or_default().chars().count() + 1,
        }
    }
}

pub const NO_BREAK_SPACES: [char; 3] = ['\u{a0}', '\u{2007}', '\u{202f}'];
pub const ZERO_WIDTH: [char; 3] = ['\u{200b}', '\u{2060}', '\u{feff}'];

/// Text pasted from a web page or an editor's settings can look right and fail lines away.
fn pasting_slip(text: &str, line: usize) -> Option<String> {
    let slips = (1_usize..).zip(text.split('\n')).filter_map(|(number, written)| {
        let is_near = number.abs_diff(line) <= 1;
        // One in a comment is harmless, and one inside a value may be meant.
        let code = written.split(" #").next().filter(|code| !code.starts_with('#'))?;
        let is_layout = |(at, _)| {
            let (before, after) = code.split_at_checked(at).unwrap_or_default();
            before.trim_matches([' ', '\t', '-']).is_empty()
                || before.trim_end().ends_with([':', ',', '[', '{'])
                || (is_near
                    && after.trim_start().chars().next().is_none_or(|c| ":#,]}".contains(c)))
        };
        let slip = if ["```", "~~~"].iter().any(|fence| written.trim_start().starts_with(fence)) {
            "a Markdown code fence; paste only what is between the fences"
        } else if number <= line + 1
            && ["//", "/* "].iter().any(|start| code.trim_start().starts_with(start))
        {
            "a comment that neither JSON nor YAML allows; YAML's start with #"
        } else if code.match_indices(NO_BREAK_SPACES).any(is_layout) {
            "a no-break space (such as U+00A0) in place of a space"
        } else if is_near && code.contains(ZERO_WIDTH) {
            "an invisible zero-width character"
        } else {
            return None;
        };
        Some((number, slip))
    });
    let (number, slip) = slips.min_by_key(|(number, _)| number.abs_diff(line))?;
    Some(format!("; line {number} has {slip}"))
}

impl fmt::Display for ConfigError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = if self.path.is_empty() { "the configuration" } else { &self.path };
        write!(formatter, "{subject} {} (line {}, column {})", self.message, self.line, self.column)
    }
}

impl std::error::Error for ConfigError {}

/// A complaint about one value. Its message continues a sentence that starts with the value's path.
pub struct Fault<'a> {
    /// The value.
    pub at: Value<'a>,
    /// Such as "must be a string".
    pub message: String,
}

pub type Checked<'a, T> = Result<T, Fault<'a>>;

pub fn fault<'a, T>(at: Value<'a>, message: impl Into<String>) -> Checked<'a, T> {
    Err(Fault { at, message: message.into() })
}

/// A [`Fault`] on its way out through `serde`.
pub struct ReadError<'a> {
    /// Set by the innermost value that it passes.
    pub at: Option<Value<'a>>,
    pub message: String,
}

pub type Read<'a, T> = Result<T, ReadError<'a>>;

pub fn refuse<'a, T>(message: impl Into<String>) -> Read<'a, T> {
    Err(ReadError { at: None, message: message.into() })
}

impl<'a> ReadError<'a> {
    pub fn placed(self, value: Value<'a>) -> Self {
        match (self.at, self.message.rsplit_once('\t')) {
            (Some(_), _) => self,
            (None, None) => ReadError { at: Some(value), ..self },
            (None, Some((key, message))) => {
                ReadError { at: value.member(key).or(Some(value)), message: message.to_owned() }
            }
        }
    }
}

impl de::Error for ReadError<'_> {
    fn custom<T: fmt::Display>(message: T) -> Self {
        ReadError { at: None, message: message.to_string() }
    }

    fn missing_field(name: &'static str) -> Self {
        ReadError::custom(format!("needs {name:?}"))
    }

    fn invalid_type(_: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        ReadError::custom(format!("must be {expected}"))
    }
}

impl fmt::Display for ReadError<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl fmt::Debug for ReadError<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl std::error::Error for ReadError<'_> {}

/// A `try_from`'s message about one key of its object. `serde` carries only text, so the key
/// travels in it.
pub fn about(key: &str, message: &str) -> String {
    format!("{key}\t{message}")
}

pub fn unknown_key(written: &str, known: &[&str]) -> String {
    match did_you_mean(written, known.iter().copied()).as_str() {
        "" => format!("is not a known key; the keys here are {}", known.join(", ")),
        nearest => format!("is not a known key{nearest}"),
    }
}

pub fn not_one_of(written: &str, names: &[&str]) -> String {
    format!("must be one of {}{}", names.join(", "), did_you_mean(written, names.iter().copied()))
}

/// A suggestion to append to a message, if one of `known` is close to `written`.
pub fn did_you_mean<'k>(written: &str, known: impl IntoIterator<Item = &'k str>) -> String {
    let written: String = written.chars().take(64).collect::<String>().to_ascii_lowercase();
    let scored = known
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&written, &name.to_ascii_lowercase()), name));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((similarity, name)) if similarity >= 0.8 => format!("; did you mean {name:?}?"),
        _ => String::new(),
    }
}
