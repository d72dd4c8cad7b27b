//! Files and tokens as people save and paste them.

use std::cell::RefCell;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::binding::Scheme;
use crate::config::text::decode;
use crate::config::{Config, ConfigError, STAND_IN, Text};
use crate::jose::looks_like_jwt;
use crate::limits;

/// Reads a file, or standard input for `-`. It stops just past the largest configuration, which
/// is enough to refuse it.
pub fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let most = limits::CONFIG_BYTES as u64 + 1;
    let read = match is_standard_input(path) {
        true => std::io::stdin().take(most).read_to_end(&mut bytes),
        false => File::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes)),
    };
    read.map(|_| bytes).map_err(|error| format!("cannot read {}: {error}", name(path)))
}

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

/// What to call the input in a message.
pub fn name(path: &Path) -> String {
    if is_standard_input(path) { "<stdin>".to_owned() } else { path.display().to_string() }
}

/// An error in the form that editors jump to.
pub fn located(path: &Path, error: &ConfigError) -> String {
    let subject = if error.path.is_empty() { "the configuration" } else { &error.path };
    format!("{}:{}:{}: {subject} {}", name(path), error.line, error.column, error.message)
}

/// A valid configuration.
pub struct Loaded {
    pub text: Text,
    pub config: Config,
    /// The environment variables that it names, each with whether it is set here.
    pub variables: Vec<(String, bool)>,
}

impl Loaded {
    /// Validates a configuration away from the gateway. A variable that is not set here gets a
    /// stand-in.
    pub fn parse(bytes: &[u8]) -> Result<Loaded, ConfigError> {
        let text = Text::parse(bytes)?;
        let variables = RefCell::new(Vec::new());
        let config = Config::from_text(&text, &|name| {
            let value = std::env::var(name).ok();
            variables.borrow_mut().push((name.to_owned(), value.is_some()));
            value.or_else(|| Some(STAND_IN.to_owned()))
        })?;
        let mut variables = variables.into_inner();
        variables.sort();
        variables.dedup();
        Ok(Loaded { text, config, variables })
    }

    /// Reads and validates a file.
    pub fn open(path: &Path) -> Result<Loaded, String> {
        Loaded::parse(&read(path)?).map_err(|error| located(path, &error))
    }
}

/// A token from an argument or standard input, and the scheme that stood before it.
pub fn token(argument: &str) -> Result<(String, Option<Scheme>), String> {
    let written = match argument {
        "-" => decode(&read(Path::new("-"))?)
            .map_err(|error| format!("the token {}", error.message))?,
        _ => argument.to_owned(),
    };
    let is_wrapping = |letter: char| letter.is_whitespace() || "\"'`“”‘’\u{feff}".contains(letter);
    let (mut rest, mut scheme) = (written.trim_matches(is_wrapping), None);
    if let Some((name, value)) = rest.split_once(':')
        && name.trim_matches(is_wrapping).eq_ignore_ascii_case("authorization")
    {
        rest = value.trim_matches(is_wrapping);
    }
    let (word, after) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
    if let Some(named) = [Scheme::Bearer, Scheme::Dpop]
        .into_iter()
        .find(|scheme| word.eq_ignore_ascii_case(scheme.name()))
    {
        (rest, scheme) = (after.trim_matches(is_wrapping), Some(named));
    }
    // A terminal or a mail wraps a long JWT over several lines.
    let joined: String = rest.lines().map(str::trim).collect();
    Ok((if looks_like_jwt(joined.as_bytes()) { joined } else { rest.to_owned() }, scheme))
}
