//! From a file's bytes, JSON or YAML, to one JSON document that remembers where each value stood.

mod yaml;

use super::error::{ConfigError, Fault};
use crate::json::{self, Document, Problem, Value};
use crate::limits;

/// As many values as the largest configuration can spell out.
const MAX_VALUES: usize = limits::CONFIG_BYTES / 2;

/// A configuration's text, parsed but not yet understood.
pub struct Text {
    document: Document,
    /// For YAML: its text, and ascending offsets in the document with their places in that text.
    origin: Option<(String, Vec<(usize, usize)>)>,
}

impl Text {
    /// Parses one JSON or YAML document.
    pub fn parse(bytes: &[u8]) -> Result<Text, ConfigError> {
        let mut documents = Text::parse_all(bytes)?.into_iter();
        match (documents.next(), documents.next()) {
            (Some(only), None) => Ok(only),
            (None, _) => Err(ConfigError::at("", 0, "is empty; it needs \"providers\"")),
            (_, Some(second)) => Err(second.locate(Fault {
                at: second.root(),
                message: "has a second YAML document".to_owned(),
            })),
        }
    }

    /// Parses JSON, or the documents of a YAML stream that are not empty.
    pub fn parse_all(bytes: &[u8]) -> Result<Vec<Text>, ConfigError> {
        let text = decode(bytes)?;
        let mut json_error = None;
        if text.trim_start().starts_with('{') {
            match Document::parse_text(text.clone(), MAX_VALUES) {
                Ok(document) => return Ok(vec![Text { document, origin: None }]),
                // It may be YAML in flow style.
                Err(error @ json::Error { problem: Problem::Syntax(_), .. }) => {
                    json_error = Some(error)
                }
                Err(error) => return Err(from_json(&error, &text, error.offset)),
            }
        }
        let converted = yaml::to_json(&text).map_err(|(offset, message)| match json_error {
            Some(error) if error.offset > 2 => from_json(&error, &text, error.offset),
            _ => ConfigError::at(&text, offset, message),
        })?;
        let parse = |yaml::Converted { json, places }| match Document::parse_text(json, MAX_VALUES)
        {
            Ok(document) => Ok(Text { document, origin: Some((text.clone(), places)) }),
            Err(error) => Err(from_json(&error, &text, place(&places, error.offset))),
        };
        converted.into_iter().map(parse).collect()
    }

    /// The outermost value.
    pub fn root(&self) -> Value<'_> {
        self.document.root()
    }

    /// Gives a fault its path, line and column.
    pub fn locate(&self, fault: Fault<'_>) -> ConfigError {
        let offset = fault.at.ancestry().iter().rev().find_map(|value| value.offset()).unwrap_or(0);
        let (text, offset) = match &self.origin {
            Some((text, places)) => (text.as_str(), place(places, offset)),
            None => (self.document.text(), offset),
        };
        ConfigError { path: fault.at.path(), ..ConfigError::at(text, offset, fault.message) }
    }
}

fn place(places: &[(usize, usize)], offset: usize) -> usize {
    let after = places.partition_point(|(start, _)| *start <= offset);
    places.get(after.saturating_sub(1)).map_or(0, |(_, place)| *place)
}

fn from_json(error: &json::Error, text: &str, offset: usize) -> ConfigError {
    let message = match error.problem {
        Problem::RepeatedName => "is repeated".to_owned(),
        ref other => other.to_string(),
    };
    let path = error.path.trim_start_matches('.').to_owned();
    ConfigError { path, ..ConfigError::at(text, offset, message) }
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<String, ConfigError> {
    let whole = |message: String| ConfigError::at("", 0, message);
    if bytes.len() > limits::CONFIG_BYTES {
        return Err(whole(format!("is larger than {} bytes", limits::CONFIG_BYTES)));
    }
    if is_protobuf_struct(bytes) {
        return Err(whole(
            "is a google.protobuf.Struct, which Envoy passes on as binary; \
             give the text as a google.protobuf.StringValue"
                .to_owned(),
        ));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks::<2>();
        let text =
            char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
        text.ok().filter(|_| rest.is_empty()).ok_or_else(|| whole("is not valid UTF-16".to_owned()))
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let offset = error.utf8_error().valid_up_to();
            ConfigError::at(&String::from_utf8_lossy(bytes), offset, "is neither UTF-8 nor UTF-16")
        })?,
    };
    Ok(text.strip_prefix('\u{feff}').map(str::to_owned).unwrap_or(text))
}

/// A Struct starts with an entry (tag 0x0a), whose value has the tag 0x12, which no text holds.
fn is_protobuf_struct(bytes: &[u8]) -> bool {
    bytes.first() == Some(&0x0a)
        && bytes.get(1) != Some(&0)
        && bytes.iter().take(64).any(|&byte| byte == 0x12)
}
