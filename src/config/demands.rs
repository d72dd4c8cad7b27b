//! What a route, or one of its alternatives, demands of a valid token.

use serde::Deserialize;

use super::condition::{Condition, Conditions};
use super::form::{As, Each, OrEmpty, ProviderId, Words, from_string};

/// The token must meet all of these.
#[derive(Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
#[serde(default)]
pub struct Demands {
    /// The ids of the providers accepted here.
    // Indexes, ascending. If a route has none, the tenant decides.
    #[serde(with = "As::<Each<ProviderId>>")]
    pub providers: Vec<usize>,
    /// The token needs all of these.
    #[serde(with = "As::<Words<OrEmpty<String>>>")]
    pub scopes: Vec<String>,
    /// The token needs one of these.
    #[serde(with = "As::<Each<OneScope>>")]
    pub any_scopes: Vec<String>,
    /// The `permissions` claim needs all of these.
    #[serde(with = "As::<OrEmpty<String>>")]
    pub permissions: Vec<String>,
    /// Conditions, added to the provider's.
    #[serde(rename = "claims", with = "As::<Conditions>")]
    pub conditions: Vec<Condition>,
}

impl Demands {
    /// Whether only a scope or a permission can meet them.
    pub(super) fn need_scopes(&self) -> bool {
        [&self.scopes, &self.any_scopes, &self.permissions].iter().any(|list| !list.is_empty())
    }
}

from_string!(struct OneScope, |text| match text.contains(' ') {
    true => Err("has a space, which could mean either scope or both; write a list, such as [a, b]"
        .to_owned()),
    false => Ok(text.to_owned()),
});
