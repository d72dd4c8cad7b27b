//! Reads protobuf messages in their JSON form, where `from_headers` may also be `fromHeaders`.

use super::Import;
use crate::json::{Kind, Value};

/// A name without what its spellings differ in.
pub fn folded(name: &str) -> String {
    name.replace(['_', '-'], "").to_ascii_lowercase()
}

pub fn field<'a>(message: Value<'a>, name: &str) -> Option<Value<'a>> {
    let name = folded(name);
    message.members().find(|member| member.kind() != Kind::Null && folded(member.name()) == name)
}

/// A scalar's text, unless it is empty: to protobuf that is the same as unset.
pub fn text<'a>(message: Value<'a>, name: &str) -> Option<&'a str> {
    field(message, name)?.scalar_text().filter(|text| !text.is_empty())
}

pub fn items<'a>(message: Value<'a>, name: &str) -> impl Iterator<Item = Value<'a>> + use<'a> {
    field(message, name).into_iter().flat_map(Value::one_or_many)
}

pub fn texts<'a>(message: Value<'a>, name: &str) -> Vec<&'a str> {
    items(message, name).filter_map(Value::scalar_text).collect()
}

/// Envoy and Kubernetes read YAML 1.1, which has more words for these.
pub fn flag(message: Value<'_>, name: &str) -> Option<bool> {
    match text(message, name)?.to_ascii_lowercase().as_str() {
        "true" | "yes" | "y" | "on" => Some(true),
        "false" | "no" | "n" | "off" => Some(false),
        _ => None,
    }
}

/// A duration such as `1.5s`, `1m30s` or `{seconds: 300}`, in whole seconds and at least one.
pub fn seconds(message: Value<'_>, name: &str) -> Result<Option<u64>, String> {
    let Some(value) = field(message, name) else { return Ok(None) };
    let seconds = match value.as_str() {
        Some(written) => written.parse().ok().map(|own: jiff::SignedDuration| own.as_secs()),
        None if value.kind() == Kind::Object => text(value, "seconds").unwrap_or("0").parse().ok(),
        None => None,
    };
    let seconds = seconds.and_then(|seconds| u64::try_from(seconds).ok());
    let seconds = seconds.ok_or_else(|| format!("{} is no duration, such as 5s", place(value)))?;
    Ok(Some(seconds.max(1)))
}

/// Every object in a document, outermost first.
pub fn objects(value: Value<'_>) -> Vec<Value<'_>> {
    let own = (value.kind() == Kind::Object).then_some(value);
    own.into_iter().chain(value.children().flat_map(objects)).collect()
}

/// A value's path, from its filter on.
pub fn place(value: Value<'_>) -> String {
    let path = value.path();
    let shortened = path.rsplit_once("typed_config.").or(path.rsplit_once("typedConfig."));
    shortened.map_or(path.as_str(), |(_, rest)| rest).to_owned()
}

/// Names each member that is not `known`.
pub fn warn_of_others(message: Value<'_>, known: &[&str], import: &mut Import<'_>) {
    for member in message.members() {
        if !known.iter().any(|name| folded(name) == folded(member.name())) {
            import.warn(format!("{} is not carried over", place(member)));
        }
    }
}
