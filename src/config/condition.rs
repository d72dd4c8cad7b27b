//! Conditions on claims, and lists of revoked values.

use std::borrow::Cow;

use super::ClaimPath;
use super::error::{Checked, fault};
use crate::collections::Set;
use crate::json::{Kind, Value};

/// Scalars, compared with their type.
#[derive(Default)]
struct Values {
    strings: Set<String>,
    /// Numbers and booleans, as [`canonical`] spells them.
    literals: Set<String>,
}

impl Values {
    fn of<'a>(values: impl Iterator<Item = Value<'a>>) -> Values {
        let mut all = Values::default();
        for (value, text) in values.filter_map(|value| Some((value, canonical(value)?))) {
            let set =
                if value.kind() == Kind::String { &mut all.strings } else { &mut all.literals };
            set.insert(text.into_owned());
        }
        all
    }

    fn meets(&self, claim: Value<'_>) -> bool {
        claim.one_or_many().any(|item| {
            let set = if item.kind() == Kind::String { &self.strings } else { &self.literals };
            canonical(item).is_some_and(|text| set.contains(text.as_ref()))
        })
    }
}

/// A scalar's text, with one spelling for each number. Integers keep all their digits.
fn canonical(value: Value<'_>) -> Option<Cow<'_, str>> {
    let text = value.scalar_text()?;
    match value.as_f64() {
        Some(number) if text.contains(['.', 'e', 'E']) || text == "-0" => {
            Some((number + 0.0).to_string().into())
        }
        _ => Some(text.into()),
    }
}

/// What one claim must be.
pub struct Condition {
    /// The claim.
    pub claim: ClaimPath,
    /// The condition as it was written, in JSON.
    pub written: String,
    /// The `{name}` of the path that the claim must equal.
    pub parameter: Option<String>,
    /// The claim must meet each of these.
    wanted: Vec<Values>,
    unwanted: Values,
    prefixes: Vec<String>,
    suffixes: Vec<String>,
}

impl Condition {
    /// Reads the `claims` of a provider or route.
    pub(super) fn read_all(owner: Value<'_>) -> Checked<'_, Vec<Condition>> {
        owner.entries("claims").map(Condition::read).collect()
    }

    fn read(entry: Value<'_>) -> Checked<'_, Condition> {
        let is_object = entry.kind() == Kind::Object;
        if is_object && entry.members().next().is_none() {
            return fault(
                entry,
                "demands nothing; to demand that the claim is present, use required_claims",
            );
        }
        if let Some(empty) =
            entry.list("prefix").chain(entry.list("suffix")).find(|affix| affix.text().is_empty())
        {
            return fault(empty, "must not be empty");
        }
        let unwanted = Values::of(entry.list("none_of"));
        let can_pass = |value: Value<'_>| !unwanted.meets(value);
        let any_of = if is_object { entry.get("any_of") } else { Some(entry) };
        if !entry.list("all_of").all(can_pass)
            || any_of.is_some_and(|list| !list.one_or_many().any(can_pass))
        {
            return fault(entry, "can never hold: none_of refuses what it demands");
        }
        Ok(Condition {
            claim: ClaimPath::new(entry.name()),
            written: entry.to_string(),
            parameter: entry.get_str("equals_param").map(str::to_owned),
            wanted: any_of
                .into_iter()
                .chain(entry.list("all_of"))
                .map(|list| Values::of(list.one_or_many()))
                .collect(),
            unwanted,
            prefixes: entry.texts("prefix"),
            suffixes: entry.texts("suffix"),
        })
    }

    /// Whether the claims meet the condition. `parameter` is the value of the `{name}` it compares.
    pub fn holds(&self, claims: Value<'_>, parameter: Option<&[u8]>) -> bool {
        let has_affixes = !self.prefixes.is_empty() || !self.suffixes.is_empty();
        let Some(claim) = self.claim.find(claims) else {
            return self.wanted.is_empty() && !has_affixes && self.parameter.is_none();
        };
        let fits_affixes = |text: &str| {
            (self.prefixes.is_empty()
                || self.prefixes.iter().any(|prefix| text.starts_with(prefix)))
                && (self.suffixes.is_empty()
                    || self.suffixes.iter().any(|suffix| text.ends_with(suffix)))
        };
        // A path has no types, so the number 7 equals the segment `7`.
        let equals_parameter = |item: Value<'_>| {
            item.kind() != Kind::Bool
                && parameter.is_some()
                && item.scalar_text().map(str::as_bytes) == parameter
        };
        self.wanted.iter().all(|values| values.meets(claim))
            && !self.unwanted.meets(claim)
            && (!has_affixes || claim.one_or_many().filter_map(Value::as_str).any(fits_affixes))
            && (self.parameter.is_none() || claim.one_or_many().any(equals_parameter))
    }
}

/// The refused values of one claim.
pub struct Revoked {
    /// The claim.
    pub claim: ClaimPath,
    values: Set<String>,
}

impl Revoked {
    pub(super) fn read(entry: Value<'_>) -> Revoked {
        let values = entry.one_or_many().filter_map(canonical).map(Cow::into_owned).collect();
        Revoked { claim: ClaimPath::new(entry.name()), values }
    }

    /// Whether the claims hold a refused value. Types are ignored: an id that was left unquoted in
    /// YAML must still be refused.
    pub fn lists(&self, claims: Value<'_>) -> bool {
        let items = self.claim.find(claims).into_iter().flat_map(Value::one_or_many);
        items.filter_map(canonical).any(|text| self.values.contains(text.as_ref()))
    }
}
