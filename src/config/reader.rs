//! Lets `serde` read settings from a parsed text, by the conventions that all settings share.
//!
//! A list also takes a single value, and is not empty. A string is one trimmed line. A null or an
//! unknown key is refused. The newtypes in `form` ask for the exceptions, by their names. No
//! message repeats a value, since it could be a secret.

use std::cell::Cell;

use serde::de::value::{MapAccessDeserializer, StrDeserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Visitor};

use super::error::{
    Checked, Fault, NO_BREAK_SPACES, Read, ReadError, ZERO_WIDTH, did_you_mean, not_one_of, refuse,
    unknown_key,
};
use crate::collections::Map;
use crate::json::{Kind, Value};

/// Gives an environment variable's value.
pub type Environment<'e> = &'e dyn Fn(&str) -> Option<String>;

/// A field of this name is a struct whose keys stand among its parent's. `serde(flatten)` would
/// copy the values, and so lose their places.
pub const FLATTENED: &str = "..";

type Names = &'static [&'static str];

/// What references in the text resolve to.
pub struct Context<'a> {
    pub environment: Environment<'a>,
    /// For a provider's id, its index.
    pub providers: Map<&'a str, usize>,
}

impl Context<'_> {
    pub fn read<'a, T: DeserializeOwned>(&self, value: Value<'a>) -> Checked<'a, T> {
        T::deserialize(Reader::new(value, self))
            .map_err(|ReadError { at, message }| Fault { at: at.unwrap_or(value), message })
    }
}

#[derive(Clone, Copy)]
struct Reader<'a, 'c> {
    value: Value<'a>,
    context: &'c Context<'c>,
    /// The name of the newtype that is being read, if any.
    form: &'static str,
    /// While a flattened struct is read: where it leaves its keys for its parent.
    flattened_keys: Option<&'c Cell<Names>>,
}

impl<'a, 'c> Reader<'a, 'c> {
    fn new(value: Value<'a>, context: &'c Context<'c>) -> Self {
        Reader { value, context, form: "", flattened_keys: None }
    }

    fn demand(self, holds: bool, what: &str) -> Read<'a, ()> {
        match self.value.kind() {
            _ if holds => Ok(()),
            Kind::Null => refuse(format!("has no value; give it {what}, or leave it out")),
            Kind::Number | Kind::Bool if what == "a string" => {
                refuse("must be a string; put it in quotes")
            }
            _ => refuse(format!("must be {what}")),
        }
    }

    fn string(self) -> Read<'a, String> {
        if self.form == "Secret" {
            return self.secret();
        }
        self.demand(self.value.kind() == Kind::String, "a string")?;
        if self.form == "FreeText" {
            return Ok(self.value.text().to_owned());
        }
        match unless_pasted(self.value.text())? {
            "" => refuse("must not be empty"),
            text if self.form == "Fragment" => Ok(text.to_owned()),
            text if text.contains(char::is_control) => refuse(CONTROL_CHARACTER),
            text if text.trim() != text => refuse("has a space at its start or end"),
            text => Ok(text.to_owned()),
        }
    }

    fn secret(self) -> Read<'a, String> {
        let text = match (self.value.as_str(), self.value.variable()) {
            (Some(text), _) => text.to_owned(),
            (_, Some(name)) => variable(name, self.context.environment).or_else(refuse)?,
            // An unquoted secret in braces is a mapping, so no key in it may be named.
            _ => return refuse("must be a string in quotes, or {env: NAME}"),
        };
        // A secret that came from a file or a YAML block usually ends in a line break.
        match text.trim_end_matches(['\r', '\n']) {
            "" => refuse("is empty"),
            text if text.contains(char::is_control) => refuse(CONTROL_CHARACTER),
            text => Ok(text.to_owned()),
        }
    }

    fn provider_index(self) -> Read<'a, usize> {
        let (id, known) = (self.string()?, &self.context.providers);
        known.get(id.as_str()).copied().map_or_else(
            || {
                let nearest = did_you_mean(&id, known.keys().copied());
                refuse(format!("names {id:?}, which is no provider's id{nearest}"))
            },
            Ok,
        )
    }

    fn items(self) -> Read<'a, Children<'a, 'c>> {
        if self.value.kind() == Kind::Null {
            self.demand(self.form == "Section", "a list")?;
            return Ok(Children::new([]));
        }
        if self.value.one_or_many().next().is_none() && !matches!(self.form, "OrEmpty" | "Section")
        {
            return refuse("must not be an empty list");
        }
        Ok(Children::new(self.value.one_or_many().map(|item| self.child(item))))
    }

    fn entries(self) -> Read<'a, Children<'a, 'c>> {
        self.demand(self.value.kind() == Kind::Object, "an object")?;
        if let Some(unnamed) = self.value.member("") {
            return Err(ReadError { at: Some(unnamed), message: "has an empty key".to_owned() });
        }
        Ok(Children::new(self.value.members().map(|member| self.child(member))))
    }

    /// The flattened struct, and then the members in the order of their declaration.
    fn fields(self, keys: Names, flattened_keys: &'c Cell<Names>) -> Read<'a, Children<'a, 'c>> {
        self.demand(self.value.kind() == Kind::Object, "an object, such as {}")?;
        let part = Reader { flattened_keys: Some(flattened_keys), ..self };
        let part = keys.contains(&FLATTENED).then_some((FLATTENED, part));
        let own = keys.iter().filter(|&&key| key != FLATTENED);
        let members = own.filter_map(|key| Some(self.child(self.value.member(key)?)));
        Ok(Children::new(part.into_iter().chain(members)))
    }

    fn refuse_unknown_keys(self, keys: [Names; 2]) -> Read<'a, ()> {
        let known = || keys.into_iter().flatten().copied().filter(|&key| key != FLATTENED);
        let is_unknown = |member: &Value<'_>| known().all(|key| key != member.name());
        let Some(member) = self.value.members().find(is_unknown) else { return Ok(()) };
        // An unquoted secret with a comma in it falls apart into keys.
        if member.kind() == Kind::Null && known().any(|key| key.ends_with("secret")) {
            return refuse("has an unknown key with no value; is a secret not in quotes?");
        }
        // `key:value` without a space is one key in YAML, and its second half may be a secret.
        if let Some((start, _)) = member.name().split_once([':', '=']) {
            return refuse(format!(
                "has a key that starts with {start:?}; write a colon and a space after it"
            ));
        }
        let message = unknown_key(member.name(), &known().collect::<Vec<_>>());
        Err(ReadError { at: Some(member), message })
    }

    /// The variant's name, with the reader of its content.
    fn variant(self, name: &str, variants: Names) -> Read<'a, Children<'a, 'c>> {
        let is_object = self.value.kind() == Kind::Object;
        match name {
            "PlainOr" => Ok(Children::new([(if is_object { "Object" } else { "Plain" }, self)])),
            _ => match self.value.as_str().filter(|name| variants.contains(name)) {
                Some(name) => Ok(Children::new([(name, self)])),
                None => refuse(not_one_of(self.value.text(), variants)),
            },
        }
    }

    fn child(self, value: Value<'a>) -> (&'a str, Self) {
        (value.name(), Reader::new(value, self.context))
    }

    fn read<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Read<'a, S::Value> {
        seed.deserialize(self).map_err(|error| error.placed(self.value))
    }
}

/// Refuses what a web page or a word processor made of a value. It would never equal a claim, so a
/// rule that refuses would silently let everybody through.
fn unless_pasted<'a>(text: &str) -> Read<'a, &str> {
    let is_invisible = |letter| NO_BREAK_SPACES.contains(&letter) || ZERO_WIDTH.contains(&letter);
    if text.starts_with(is_invisible) || text.ends_with(is_invisible) {
        refuse("starts or ends with a no-break space or an invisible character")
    } else if text.starts_with(['“', '‘']) && text.ends_with(['”', '’']) {
        refuse("is in typographic quotes; use straight ones")
    } else {
        Ok(text)
    }
}

const CONTROL_CHARACTER: &str = "has a line break or control character";

pub fn variable(name: &str, environment: Environment<'_>) -> Result<String, String> {
    environment(name)
        .ok_or_else(|| format!("names the environment variable {name:?}, which is not set"))
}

impl<'de, 'a> Deserializer<'de> for Reader<'a, '_> {
    type Error = ReadError<'a>;

    /// Gives a scalar. A number comes as the bytes that spell it, so that no digit is lost.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        let text = self.value.scalar_text();
        self.demand(text.is_some(), "a string, a number or a boolean")?;
        match self.value.kind() {
            Kind::String => visitor.visit_str(unless_pasted(self.value.text())?),
            _ => visitor.visit_bytes(text.unwrap_or_default().as_bytes()),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        self.demand(self.value.kind() == Kind::Bool, "true or false")?;
        visitor.visit_bool(self.value.as_bool() == Some(true))
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        if self.value.text().parse::<u64>().is_ok() {
            return refuse("must be a whole number; take it out of its quotes");
        }
        visitor.visit_f64(self.value.as_f64().unwrap_or(f64::NAN))
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        visitor.visit_string(self.string()?)
    }

    /// The only `usize` that is read as such is a `ProviderId`'s.
    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        visitor.visit_u64(self.provider_index()? as u64)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        visitor.visit_some(self)
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        form: &'static str,
        visitor: V,
    ) -> Read<'a, V::Value> {
        visitor.visit_newtype_struct(Reader { form, ..self })
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        visitor.visit_seq(self.items()?)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Read<'a, V::Value> {
        visitor.visit_map(self.entries()?)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        keys: Names,
        visitor: V,
    ) -> Read<'a, V::Value> {
        let flattened_keys = Cell::new(Names::default());
        let read = visitor.visit_map(self.fields(keys, &flattened_keys)?);
        // An unknown key comes first: it often is why another is missing.
        match self.flattened_keys {
            Some(parents) => parents.set(keys),
            None => self.refuse_unknown_keys([keys, flattened_keys.get()])?,
        }
        read
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: Names,
        visitor: V,
    ) -> Read<'a, V::Value> {
        visitor.visit_enum(MapAccessDeserializer::new(self.variant(name, variants)?))
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 f32 char str bytes byte_buf unit_struct tuple tuple_struct
        identifier
    }
}

/// The items of a list, or the members of an object with their keys.
struct Children<'a, 'c> {
    rest: std::vec::IntoIter<(&'a str, Reader<'a, 'c>)>,
    /// The member whose key was read last.
    current: Option<Reader<'a, 'c>>,
}

impl<'a, 'c> Children<'a, 'c> {
    fn new(children: impl IntoIterator<Item = (&'a str, Reader<'a, 'c>)>) -> Self {
        Children { rest: Vec::from_iter(children).into_iter(), current: None }
    }
}

impl<'de, 'a> de::SeqAccess<'de> for Children<'a, '_> {
    type Error = ReadError<'a>;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Read<'a, Option<S::Value>> {
        self.rest.next().map(|(_, item)| item.read(seed)).transpose()
    }
}

impl<'de, 'a> de::MapAccess<'de> for Children<'a, '_> {
    type Error = ReadError<'a>;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<'a, Option<S::Value>> {
        let Some((key, member)) = self.rest.next() else { return Ok(None) };
        self.current = Some(member);
        let key = unless_pasted(key).and_then(|key| seed.deserialize(StrDeserializer::new(key)));
        key.map(Some).map_err(|error| error.placed(member.value))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<'a, S::Value> {
        self.current.take().map_or_else(|| refuse("has no value"), |member| member.read(seed))
    }
}
