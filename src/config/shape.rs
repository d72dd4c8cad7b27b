//! The form that each setting must have. One description serves validation and the JSON Schema.

use super::error::{Checked, did_you_mean, fault};
use crate::json::{Kind, Value};

/// The form of a value.
pub enum Shape {
    /// A string on one line, not empty, with no space at either end.
    Text,
    /// Any string.
    FreeText,
    /// `true` or `false`.
    Flag,
    /// A whole number from the first to the second.
    Whole(u64, u64),
    /// One of these strings.
    Choice(&'static [&'static str]),
    /// A string, number or boolean.
    Scalar,
    /// One value or an array of them. Empty, it would match everything or nothing, so it may not be.
    List(&'static Shape),
    /// The same, but empty is harmless.
    ListOrEmpty(&'static Shape),
    /// An object with these fields.
    Object(&'static [Field]),
    /// An object with any names.
    Map(&'static Shape),
    /// An object with some of these names.
    MapOf(&'static [&'static str], &'static Shape),
    /// The second for an object, the first for anything else.
    OrObject(&'static Shape, &'static Shape),
    /// A string or `{env: NAME}`.
    Secret,
    /// A JSON Web Key Set, or its JSON text.
    KeySet,
}

/// A named setting.
pub struct Field {
    /// Its key.
    pub name: &'static str,
    /// The form of its value.
    pub shape: Shape,
    /// Whether it may not be left out.
    pub is_required: bool,
    /// What an editor shows. The filter's build leaves it empty.
    pub about: &'static str,
}

pub const fn optional(name: &'static str, shape: Shape, about: &'static str) -> Field {
    Field { name, shape, is_required: false, about: if cfg!(feature = "cli") { about } else { "" } }
}

pub const fn required(name: &'static str, shape: Shape, about: &'static str) -> Field {
    Field { is_required: true, ..optional(name, shape, about) }
}

/// The object form of a [`Shape::Secret`].
pub const FROM_ENVIRONMENT: Shape = Shape::Object(&[required(
    "env",
    Shape::Text,
    "The environment variable that holds the secret.",
)]);

/// Checks a value and all inside it. No message repeats a value, since it could be a secret.
pub fn validate<'a>(value: Value<'a>, shape: &Shape) -> Checked<'a, ()> {
    let demand = |holds: bool, what: &str| match value.kind() {
        _ if holds => Ok(()),
        Kind::Null => fault(value, format!("has no value; give it {what}, or leave it out")),
        Kind::Number | Kind::Bool if what == "a string" => {
            fault(value, "must be a string; put it in quotes")
        }
        _ => fault(value, format!("must be {what}")),
    };
    let is_object = value.kind() == Kind::Object;
    match shape {
        Shape::FreeText => demand(value.kind() == Kind::String, "a string"),
        Shape::Text => match value.as_str() {
            None => demand(false, "a string"),
            Some("") => fault(value, "must not be empty"),
            Some(text) if text.contains(char::is_control) => {
                fault(value, "has a line break or control character")
            }
            Some(text) if text.trim() != text => fault(value, "has a space at its start or end"),
            Some(_) => Ok(()),
        },
        Shape::Flag => demand(value.kind() == Kind::Bool, "true or false"),
        Shape::Whole(least, most) => {
            let fits = |number: f64| {
                number.fract() == 0.0 && (*least as f64..=*most as f64).contains(&number)
            };
            demand(
                value.as_f64().is_some_and(fits),
                &format!("a whole number from {least} to {most}"),
            )
        }
        Shape::Choice(names) => match value.as_str() {
            Some(name) if names.contains(&name) => Ok(()),
            written => {
                let nearest = did_you_mean(written.unwrap_or_default(), names.iter().copied());
                demand(false, &format!("one of {}{nearest}", names.join(", ")))
            }
        },
        Shape::Scalar => demand(value.scalar_text().is_some(), "a string, a number or a boolean"),
        Shape::List(_) | Shape::ListOrEmpty(_) if value.kind() == Kind::Null => {
            demand(false, "a list")
        }
        Shape::List(_) if value.one_or_many().next().is_none() => {
            fault(value, "must not be an empty list")
        }
        Shape::List(item) | Shape::ListOrEmpty(item) => {
            value.one_or_many().try_for_each(|each| validate(each, item))
        }
        Shape::Object(fields) => {
            demand(is_object, "an object, such as {}").and_then(|()| object(value, fields))
        }
        Shape::Map(member) => {
            demand(is_object, "an object")?;
            value.members().try_for_each(|each| match each.name() {
                "" => fault(each, "has an empty key"),
                _ => validate(each, member),
            })
        }
        Shape::MapOf(names, member) => {
            match value.members().find(|each| !names.contains(&each.name())) {
                Some(stranger) => unknown_key(value, stranger, names),
                None => validate(value, &Shape::Map(member)),
            }
        }
        Shape::OrObject(plain, as_object) => {
            validate(value, if is_object { as_object } else { plain })
        }
        // An unquoted secret in braces is a mapping, so no key in it may be named.
        Shape::Secret => {
            validate(value, if is_object { &FROM_ENVIRONMENT } else { &Shape::FreeText })
                .or_else(|_| fault(value, "must be a string in quotes, or {env: NAME}"))
        }
        Shape::KeySet => {
            demand(is_object || value.kind() == Kind::String, "a key set: {keys: [...]}")
        }
    }
}

fn object<'a>(value: Value<'a>, fields: &[Field]) -> Checked<'a, ()> {
    let holds_secret = fields.iter().any(|field| matches!(field.shape, Shape::Secret));
    for member in value.members() {
        match fields.iter().find(|field| field.name == member.name()) {
            // What is left of `routes:` when all of its entries are commented out.
            Some(Field { shape: Shape::ListOrEmpty(Shape::Object(_)), .. })
                if member.kind() == Kind::Null => {}
            Some(field) => validate(member, &field.shape)?,
            // An unquoted secret with a comma in it falls apart into keys.
            None if holds_secret && member.kind() == Kind::Null => {
                return fault(
                    value,
                    "has an unknown key with no value; is a secret not in quotes?",
                );
            }
            None => {
                return unknown_key(
                    value,
                    member,
                    &fields.iter().map(|field| field.name).collect::<Vec<_>>(),
                );
            }
        }
    }
    match fields.iter().find(|field| field.is_required && value.member(field.name).is_none()) {
        Some(missing) => fault(value, format!("needs {:?}", missing.name)),
        None => Ok(()),
    }
}

fn unknown_key<'a>(parent: Value<'a>, member: Value<'a>, known: &[&str]) -> Checked<'a, ()> {
    // `key:value` without a space is one key in YAML, and its second half may be a secret.
    if let Some((start, _)) = member.name().split_once([':', '=']) {
        return fault(
            parent,
            format!("has a key that starts with {start:?}; write a colon and a space after it"),
        );
    }
    match did_you_mean(member.name(), known.iter().copied()).as_str() {
        "" => fault(member, format!("is not a known key; the keys here are {}", known.join(", "))),
        nearest => fault(member, format!("is not a known key{nearest}")),
    }
}
