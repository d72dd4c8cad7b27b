//! The JSON Schema: what `schemars` derives from the settings, with the reader's conventions.

use std::any::Any;
use std::time::Duration;

use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema, json_schema};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::condition::Scalar;
use super::form::{AlgorithmName, As, Entries, Secret, Whole, schema};
use super::keys::InlineKeys;
use super::preset::{Preset, PresetName};
use super::reader::FLATTENED;
use super::replies::{CustomResponse, Responses};
use super::settings::Config;
use crate::rejection::Code;

/// The schema of a whole configuration.
pub fn schema() -> Value {
    let generator = SchemaSettings::draft07().with_transform(RecursiveTransform(follow_reader));
    let mut schema = generator.into_generator().into_root_schema_for::<Config>().to_value();
    accept_single_values(&mut schema);
    schema
}

fn follow_reader(schema: &mut Schema) {
    // `Option` means that a key may be left out, not that it may be null.
    if let Some(Value::Array(types)) = schema.get("type") {
        schema.insert("type".into(), types.first().cloned().unwrap_or_default());
    }
    for key in ["anyOf", "enum"] {
        if let Some(Value::Array(forms)) = schema.get_mut(key) {
            forms.retain(|form| !form.is_null() && *form != json!({"type": "null"}));
        }
    }
    if schema.get("default").is_some_and(|default| default.is_null() || *default == json!([])) {
        schema.remove("default");
    }
    if let Some(Value::String(description)) = schema.get_mut("description") {
        *description = description.replace('\n', " ");
    }
    if let Some(Value::Array(required)) = schema.get_mut("required") {
        required.retain(|key| key != FLATTENED);
    }
    if let Some(Value::Object(properties)) = schema.get_mut("properties")
        && let Some(mut part) = properties.remove(FLATTENED)
        && let Some(Value::Object(more)) = part.get_mut("properties")
    {
        properties.append(more);
    }
    let (key, value) = match schema.get("type").and_then(Value::as_str) {
        Some("string") if schema.get("enum").is_none() => ("minLength", json!(1)),
        Some("array") => ("minItems", json!(1)),
        Some("object") if schema.get("properties").is_some() => {
            ("additionalProperties", json!(false))
        }
        _ => return,
    };
    schema.ensure_object().entry(key).or_insert(value);
}

fn accept_single_values(part: &mut Value) {
    match part {
        Value::Array(parts) => parts.iter_mut().for_each(accept_single_values),
        Value::Object(members) => {
            members.values_mut().for_each(accept_single_values);
            if let Some(item) = members.remove("items") {
                let (kind, least) = (members.remove("type"), members.remove("minItems"));
                let list = json!({"type": kind, "items": item, "minItems": least});
                members.insert("anyOf".into(), json!([item, list]));
            }
        }
        _ => {}
    }
}

impl<Form> As<Form> {
    /// `schemars` shows a field's default through this.
    pub fn serialize<S: Serializer>(default: &impl Any, writer: S) -> Result<S::Ok, S::Error> {
        let default: &dyn Any = default;
        let seconds = default.downcast_ref().map(Duration::as_secs);
        seconds.or(default.downcast_ref().map(|&count: &usize| count as u64)).serialize(writer)
    }
}

fn from_environment() -> Value {
    let name = json!({"type": "string", "description": "The environment variable that holds it."});
    json!({"type": "object", "properties": {"env": name}, "required": ["env"]})
}

schema!([Form: JsonSchema] As<Form>, |generator| generator.subschema_for::<Form>());
schema!([const LEAST: u64, const MOST: u64] Whole<LEAST, MOST>, |_| {
    json_schema!({"type": "integer", "minimum": LEAST, "maximum": MOST})
});
schema!([K, V: JsonSchema] Entries<K, V>, |generator| {
    json_schema!({"type": "object", "additionalProperties": generator.subschema_for::<V>()})
});
schema!([] Responses, |generator| json_schema!({
    "type": "object",
    "propertyNames": {"enum": Code::NAMES},
    "additionalProperties": generator.subschema_for::<CustomResponse>(),
}));
schema!([const HMAC: bool] AlgorithmName<HMAC>, |_| json_schema!({"enum": Self::all()}));
schema!([] PresetName, |_| json_schema!({"enum": Preset::names()}));
schema!([] Secret, |_| json_schema!({"anyOf": [{"type": "string"}, from_environment()]}));
schema!([] Scalar, |_| json_schema!({
    "anyOf": [{"type": "string", "minLength": 0}, {"type": "number"}, {"type": "boolean"}],
}));
schema!([] InlineKeys, |_| json_schema!({"anyOf": [
    {"type": "string"},
    {"type": "object", "required": ["keys"]},
    {"type": "object", "additionalProperties": {"type": "string"}},
    from_environment(),
]}));
