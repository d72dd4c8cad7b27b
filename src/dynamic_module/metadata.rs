//! A token's claims as Envoy's dynamic metadata, in the shape that `jwt_authn` gives them.

use super::abi::{self, Filter, Scalar};
use crate::config::Metadata;
use crate::json::{Kind, Value};
use crate::protobuf::push_field;

/// Protobuf reads 100 levels, three for each of JSON's, and drops the whole message past that.
const MAX_DEPTH: usize = 30;

pub fn check_support(settings: &Metadata) -> Result<(), &'static str> {
    match settings.key {
        _ if abi::has_nested_metadata() => {}
        Some(_) => return Err("forward.metadata.key needs Envoy 1.40 or later"),
        None => log::warn!("forward.metadata: before Envoy 1.40, a nested claim is JSON text"),
    }
    Ok(())
}

pub fn set(filter: &mut Filter, Metadata { namespace, key }: &Metadata, claims: Value<'_>) {
    if abi::has_nested_metadata() {
        let serialised = match key {
            Some(key) => entry(key, claims, 0),
            None => fields(claims, 0),
        };
        return filter.set_metadata_struct(namespace, &serialised);
    }
    for claim in claims.members().filter(|claim| claim.kind() != Kind::Null) {
        for item in claim.one_or_many() {
            let text = scalar(item).map_or_else(|| item.to_string(), |_| String::new());
            let value = scalar(item).unwrap_or(Scalar::String(&text));
            match claim.kind() {
                Kind::Array => filter.append_metadata(namespace, claim.name(), value),
                _ => filter.set_metadata(namespace, claim.name(), value),
            }
        }
    }
}

fn scalar(value: Value<'_>) -> Option<Scalar<'_>> {
    let text = value.as_str().map(Scalar::String);
    text.or(value.as_f64().map(Scalar::Number)).or(value.as_bool().map(Scalar::Bool))
}

/// A `google.protobuf.Struct`.
fn fields(object: Value<'_>, depth: usize) -> Vec<u8> {
    object.members().flat_map(|member| entry(member.name(), member, depth)).collect()
}

fn entry(name: &str, content: Value<'_>, depth: usize) -> Vec<u8> {
    field(1, &[field(1, name.as_bytes()), field(2, &value(content, depth + 1))].concat())
}

/// A `google.protobuf.Value`. What it cannot hold becomes JSON text.
fn value(content: Value<'_>, depth: usize) -> Vec<u8> {
    const VARINT: u8 = 0;
    const FIXED_64: u8 = 1;
    match (scalar(content), content.kind()) {
        (_, Kind::Null) => vec![1 << 3 | VARINT, 0],
        (Some(Scalar::Number(number)), _) => {
            [&[2 << 3 | FIXED_64][..], &number.to_le_bytes()].concat()
        }
        (Some(Scalar::String(text)), _) => field(3, text.as_bytes()),
        (Some(Scalar::Bool(truth)), _) => vec![4 << 3 | VARINT, u8::from(truth)],
        (_, Kind::Object) if depth < MAX_DEPTH => field(5, &fields(content, depth)),
        (_, Kind::Array) if depth < MAX_DEPTH => {
            let items = content.children().flat_map(|item| field(1, &value(item, depth + 1)));
            field(6, &items.collect::<Vec<u8>>())
        }
        _ => field(3, content.to_string().as_bytes()),
    }
}

fn field(number: u8, content: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(content.len() + 6);
    push_field(&mut bytes, number, content);
    bytes
}
