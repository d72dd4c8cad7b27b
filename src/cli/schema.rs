//! `tokengate schema`: the JSON Schema, from the tables that validation reads.

use serde_json::{Map, Value, json};

use crate::config::fields::CONFIG;
use crate::config::shape::{FROM_ENVIRONMENT, Field, Shape};

pub fn build() -> Value {
    let about = "The form of each setting. `tokengate check` also checks how they fit together.";
    let head = json!({"$schema": "http://json-schema.org/draft-07/schema#", "title": "tokengate configuration"});
    merged(described(of(&CONFIG), about), head)
}

fn of(shape: &Shape) -> Value {
    match shape {
        Shape::Text => json!({"type": "string", "minLength": 1}),
        Shape::FreeText => json!({"type": "string"}),
        Shape::Flag => json!({"type": "boolean"}),
        Shape::Whole(least, most) => json!({"type": "integer", "minimum": least, "maximum": most}),
        Shape::Choice(names) => json!({"enum": names}),
        Shape::Scalar => {
            json!({"anyOf": [{"type": "string"}, {"type": "number"}, {"type": "boolean"}]})
        }
        Shape::List(item) => {
            json!({"anyOf": [of(item), {"type": "array", "items": of(item), "minItems": 1}]})
        }
        Shape::ListOrEmpty(item) => {
            json!({"anyOf": [of(item), {"type": "array", "items": of(item)}]})
        }
        Shape::Object(fields) => object(fields),
        Shape::Map(member) => json!({"type": "object", "additionalProperties": of(member)}),
        Shape::MapOf(names, member) => {
            merged(of(&Shape::Map(member)), json!({"propertyNames": {"enum": names}}))
        }
        Shape::OrObject(plain, object) => json!({"anyOf": [of(plain), of(object)]}),
        Shape::Secret => of(&Shape::OrObject(&Shape::Text, &FROM_ENVIRONMENT)),
        Shape::KeySet => {
            json!({"anyOf": [{"type": "string"}, {"type": "object", "required": ["keys"]}]})
        }
    }
}

fn object(fields: &[Field]) -> Value {
    let properties: Map<String, Value> = fields
        .iter()
        .map(|field| (field.name.to_owned(), described(of(&field.shape), field.about)))
        .collect();
    let schema = json!({"type": "object", "properties": properties, "additionalProperties": false});
    let required: Vec<&str> =
        fields.iter().filter(|field| field.is_required).map(|field| field.name).collect();
    if required.is_empty() { schema } else { merged(schema, json!({"required": required})) }
}

fn described(schema: Value, about: &str) -> Value {
    merged(schema, json!({"description": about}))
}

fn merged(mut schema: Value, more: Value) -> Value {
    if let (Some(members), Value::Object(more)) = (schema.as_object_mut(), more) {
        members.extend(more);
    }
    schema
}
