//! What is wrong with a configuration, and where.

use std::fmt;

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
        } else if is_near && ["//", "/* "].iter().any(|start| code.trim_start().starts_with(start))
        {
            "a comment that neither JSON nor YAML allows; YAML's start with #"
        } else if code.match_indices(['\u{a0}', '\u{2007}', '\u{202f}']).any(is_layout) {
            "a no-break space (such as U+00A0) in place of a space"
        } else if is_near && code.contains(['\u{200b}', '\u{2060}', '\u{feff}']) {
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
