//! Conditions on claims, and lists of revoked values.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer};

use super::claim_path::ClaimPath;
use super::error::{Checked, fault};
use super::form::{As, Each, Entries, Fragment, OrEmpty, PlainOr};
use super::items::{Item, items, items_at_any_depth};
use crate::collections::Set;
use crate::json::{Kind, Value};

/// A string, number or boolean, as it was written.
#[derive(Default)]
pub struct Scalar {
    text: String,
    is_string: bool,
}

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<Scalar, D::Error> {
        reader.deserialize_any(Scalar::default())
    }
}

impl Visitor<'_> for Scalar {
    type Value = Scalar;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a string, a number or a boolean")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Scalar, E> {
        Ok(Scalar { text: text.to_owned(), is_string: true })
    }

    fn visit_bytes<E: Error>(self, literal: &[u8]) -> Result<Scalar, E> {
        Ok(Scalar { text: String::from_utf8_lossy(literal).into_owned(), is_string: false })
    }
}

/// A number or boolean, with one spelling for each number. Integers keep all their digits.
fn canonical(literal: &str) -> Cow<'_, str> {
    let is_respelled = literal.contains(['.', 'e', 'E']) || literal == "-0";
    match literal.parse::<f64>().ok().filter(|number| is_respelled && number.is_finite()) {
        Some(number) => (number + 0.0).to_string().into(),
        None => literal.into(),
    }
}

/// Values that let a token in. They are compared with their type.
#[derive(Default)]
struct Wanted {
    strings: Set<String>,
    literals: Set<String>,
}

impl From<Vec<Scalar>> for Wanted {
    fn from(scalars: Vec<Scalar>) -> Wanted {
        let mut wanted = Wanted::default();
        for Scalar { text, is_string } in scalars {
            if !is_string {
                wanted.literals.insert(canonical(&text).into_owned());
            }
            // YAML reads a hexadecimal id such as 48151e62 as a number.
            let is_id = text.contains(['e', 'E']) && text.bytes().all(|b| b.is_ascii_hexdigit());
            if is_string || is_id {
                wanted.strings.insert(text);
            }
        }
        wanted
    }
}

impl From<Scalar> for Wanted {
    fn from(scalar: Scalar) -> Wanted {
        vec![scalar].into()
    }
}

impl Wanted {
    fn contains(&self, item: Item<'_>) -> bool {
        match item.kind {
            Kind::String => self.strings.contains(item.text),
            _ => self.literals.contains(canonical(item.text).as_ref()),
        }
    }

    fn texts(&self) -> impl Iterator<Item = &String> {
        self.strings.iter().chain(&self.literals)
    }
}

/// Values that keep a token out. Types are ignored: an id that was left unquoted in YAML, or a
/// flag that a provider writes as `"true"`, must still be refused.
#[derive(Default)]
struct Refused(Set<String>);

impl From<OrEmpty<Scalar>> for Refused {
    fn from(scalars: OrEmpty<Scalar>) -> Refused {
        let spellings = |Scalar { text, is_string }| {
            (!is_string).then(|| canonical(&text).into_owned()).into_iter().chain([text])
        };
        Refused(scalars.0.into_iter().flat_map(spellings).collect())
    }
}

impl Refused {
    fn contains(&self, item: Item<'_>) -> bool {
        self.0.contains(item.text)
            || (item.kind == Kind::Number && self.0.contains(canonical(item.text).as_ref()))
    }
}

/// Every item that the path could mean, for a rule that refuses.
fn all_items<'a>(path: &ClaimPath, claims: Value<'a>) -> impl Iterator<Item = Item<'a>> + use<'a> {
    path.find_all(claims).into_iter().flat_map(items_at_any_depth)
}

fn parts<'a>(text: &'a str, separator: Option<&'a str>) -> impl Iterator<Item = Item<'a>> + Clone {
    let parts = separator.into_iter().flat_map(move |separator| text.split(separator));
    parts
        .map(|part| Item { text: part.trim_ascii(), kind: Kind::String })
        .filter(|part| !part.text.is_empty())
}

/// Tests that a claim must all pass. An absent claim passes only those that refuse.
#[derive(Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Condition {
    /// The claim is, or holds, one of these.
    #[serde(with = "As::<Vec<Scalar>>")]
    any_of: Wanted,
    /// The claim holds all of these.
    #[serde(with = "As::<Each<Scalar>>")]
    all_of: Vec<Wanted>,
    /// The claim is absent, or holds none of these.
    #[serde(with = "As::<OrEmpty<Scalar>>")]
    none_of: Refused,
    /// The claim starts with one of these.
    #[serde(with = "As::<Each<Fragment>>")]
    prefix: Vec<String>,
    /// The claim ends with one of these.
    #[serde(with = "As::<Each<Fragment>>")]
    suffix: Vec<String>,
    /// The claim is absent, or starts with none of these.
    #[serde(with = "As::<Each<Fragment>>")]
    not_prefix: Vec<String>,
    /// The claim is absent, or ends with none of these.
    #[serde(with = "As::<Each<Fragment>>")]
    not_suffix: Vec<String>,
    /// Whether the claim must be, or hold, a string that is not empty; or must not.
    present: Option<bool>,
    /// The claim itself has this JSON type.
    #[serde(rename = "type")]
    json_type: Option<JsonType>,
    /// The claim equals this `{name}` of the route's path.
    #[serde(rename = "equals_param")]
    pub parameter: Option<String>,
    /// Splits a string at this separator, and tests the parts.
    #[serde(with = "As::<Fragment>")]
    split: Option<String>,

    #[serde(skip)]
    pub claim: ClaimPath,
    /// The condition as it was written, in JSON.
    #[serde(skip)]
    pub written: String,
}

#[derive(Clone, Copy, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "snake_case")]
enum JsonType {
    String,
    Array,
}

/// The `claims` of a provider or route.
pub type Conditions = Entries<ClaimPath, PlainOr<Scalar, Condition>>;

impl From<Conditions> for Vec<Condition> {
    fn from(written: Conditions) -> Self {
        let condition = |(claim, tests): (_, PlainOr<Scalar, _>)| match tests {
            PlainOr::Plain(value) => {
                Condition { claim, any_of: value.into(), ..Condition::default() }
            }
            PlainOr::Object(tests) => Condition { claim, ..tests },
        };
        written.0.into_iter().map(condition).collect()
    }
}

pub fn complete<'a>(conditions: &mut [Condition], owner: Value<'a>) -> Checked<'a, ()> {
    for (condition, written) in conditions.iter_mut().zip(owner.entries("claims")) {
        if written.kind() == Kind::Object && written.members().all(|test| test.name() == "split") {
            return fault(
                written,
                "demands nothing; to demand that the claim is present, use required_claims",
            );
        }
        let is_refused = |text: &String| condition.none_of.0.contains(text);
        if condition.wanted().any(|values| values.texts().all(is_refused)) {
            return fault(written, "can never hold: none_of refuses what it demands");
        }
        condition.written = written.to_string();
    }
    Ok(())
}

impl Condition {
    /// Whether the claims meet the condition. `parameter` is the value of the `{name}` it compares.
    pub fn holds(&self, claims: Value<'_>, parameter: Option<&[u8]>) -> bool {
        let (claim, separator) = (self.claim.find(claims), self.split.as_deref());
        let to_split = claim.and_then(Value::as_str).filter(|_| separator.is_some());
        let whole = claim.filter(|_| to_split.is_none()).into_iter().flat_map(items);
        let items = whole.chain(parts(to_split.unwrap_or_default(), separator));
        let mut strings = items.clone().filter(|item| item.kind == Kind::String);

        let fits_affixes = |Item { text, .. }| {
            (self.prefix.is_empty() || self.prefix.iter().any(|own| text.starts_with(own)))
                && (self.suffix.is_empty() || self.suffix.iter().any(|own| text.ends_with(own)))
        };
        // A path has no types, so the number 7 equals the segment `7`.
        let equals_parameter =
            |item: Item<'_>| item.kind != Kind::Bool && Some(item.text.as_bytes()) == parameter;
        let has_type = |json_type| match json_type {
            JsonType::String => claim.map(Value::kind) == Some(Kind::String),
            JsonType::Array => claim.map(Value::kind) == Some(Kind::Array),
        };
        self.wanted().all(|values| items.clone().any(|item| values.contains(item)))
            && (self.prefix.len() + self.suffix.len() == 0 || strings.clone().any(fits_affixes))
            && (self.present != Some(true) || strings.any(|item| !item.text.is_empty()))
            && (self.parameter.is_none() || items.clone().any(equals_parameter))
            && self.json_type.is_none_or(has_type)
            && !self.refuses(claims)
    }

    fn refuses(&self, claims: Value<'_>) -> bool {
        let refuses_any = self.present == Some(false);
        let is_refused = |item: Item<'_>| {
            self.none_of.contains(item)
                || self.not_prefix.iter().any(|own| item.text.starts_with(own))
                || self.not_suffix.iter().any(|own| item.text.ends_with(own))
                || (refuses_any && !item.text.is_empty())
        };
        (refuses_any || self.none_of.0.len() + self.not_prefix.len() + self.not_suffix.len() > 0)
            && all_items(&self.claim, claims).any(|item| {
                is_refused(item) || parts(item.text, self.split.as_deref()).any(is_refused)
            })
    }

    /// The claim must have an item in each of these.
    fn wanted(&self) -> impl Iterator<Item = &Wanted> {
        self.all_of.iter().chain(self.any_of.texts().next().map(|_| &self.any_of))
    }
}

/// The refused values of one claim.
pub struct Revoked {
    pub claim: ClaimPath,
    values: Refused,
}

/// A provider's `revoked`.
pub type RevokedValues = Entries<ClaimPath, OrEmpty<Scalar>>;

impl From<RevokedValues> for Vec<Revoked> {
    fn from(written: RevokedValues) -> Self {
        let entries = written.0.into_iter();
        entries.map(|(claim, values)| Revoked { claim, values: values.into() }).collect()
    }
}

impl Revoked {
    /// Whether the claims hold a refused value.
    pub fn lists(&self, claims: Value<'_>) -> bool {
        all_items(&self.claim, claims).any(|item| self.values.contains(item))
    }
}
