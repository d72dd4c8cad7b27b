//! What is special about each vendor's tokens, as data.

use serde::{Deserialize, Deserializer};

use super::error::not_one_of;
use crate::json::Value;
use crate::limits;

/// A claim that tells kinds of token apart.
pub struct Mark {
    /// The claim's name.
    pub claim: &'static str,
    /// Other claims that can stand in its place.
    pub other_names: &'static [&'static str],
    /// Its possible values, in JSON; any if there are none.
    pub values: &'static [&'static str],
    /// Whether a token without the claim can still be of this kind.
    pub may_be_absent: bool,
}

impl Mark {
    /// Whether the claim is there with one of the values; `None` if it is absent.
    pub fn is_on(&self, claims: Value<'_>) -> Option<bool> {
        let claim =
            [self.claim].iter().chain(self.other_names).find_map(|name| claims.get(name))?;
        let is_value =
            |json: &&str| match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
                Some(text) => claim.as_str() == Some(text),
                None => claim.as_f64().is_some() && claim.as_f64() == json.parse().ok(),
            };
        Some(self.values.is_empty() || self.values.iter().any(is_value))
    }
}

const fn always(claim: &'static str, values: &'static [&'static str]) -> Mark {
    Mark { claim, other_names: &[], values, may_be_absent: false }
}

const fn if_present(claim: &'static str, values: &'static [&'static str]) -> Mark {
    Mark { may_be_absent: true, ..always(claim, values) }
}

/// One vendor's defaults.
pub struct Preset {
    /// The value of `preset`.
    pub name: &'static str,
    /// What an access token has. A token with all of them is known to be one.
    pub access_marks: &'static [Mark],
    /// What an ID token has.
    pub id_marks: &'static [Mark],
    /// Whether introspection answers carry the access marks too.
    pub marks_answers: bool,
    /// Whether an access token has a scope, or is for someone other than its client.
    pub id_tokens_lack_scope: bool,
    /// Whether refresh tokens are JWTs that only `rtv`, or `rt_` in their `jti`, gives away.
    pub signs_refresh_tokens: bool,
    /// The discovery document's members that may name the introspection endpoint.
    pub introspection_members: &'static [&'static str],
    pub(super) scope_claims: &'static [&'static str],
    pub(super) tenant_claims: &'static [&'static str],
    pub(super) required_claims: &'static [&'static str],
    /// All but HMAC if empty.
    pub(super) algorithms: &'static [&'static str],
    pub(super) max_token_bytes: usize,
}

const OIDC: Preset = Preset {
    name: "oidc",
    access_marks: &[],
    id_marks: &[],
    marks_answers: true,
    id_tokens_lack_scope: false,
    signs_refresh_tokens: false,
    introspection_members: &["introspection_endpoint"],
    scope_claims: &["scope", "scp"],
    tenant_claims: &["tenant_id"],
    required_claims: &[],
    algorithms: &[],
    max_token_bytes: limits::DEFAULT_TOKEN_BYTES,
};

const PRESETS: &[Preset] = &[
    OIDC,
    Preset {
        name: "keycloak",
        access_marks: &[if_present("typ", &["\"Bearer\"", "\"DPoP\""])],
        id_marks: &[if_present("typ", &["\"ID\""])],
        ..OIDC
    },
    // One registration gives ID and access tokens the same `aud`; only access tokens name a client.
    Preset {
        name: "entra",
        access_marks: &[Mark { other_names: &["appid", "client_id"], ..always("azp", &[]) }],
        tenant_claims: &["tid"],
        ..OIDC
    },
    Preset { name: "zitadel", access_marks: &[always("jti", &[])], marks_answers: false, ..OIDC },
    Preset {
        name: "auth0",
        id_tokens_lack_scope: true,
        tenant_claims: &["org_id"],
        scope_claims: &["scope"],
        ..OIDC
    },
    // Okta's opaque tokens are refresh tokens, which it calls `Bearer`. No answer has `cid`.
    Preset { name: "okta", access_marks: &[always("cid", &[])], ..OIDC },
    Preset {
        name: "cognito",
        access_marks: &[always("token_use", &["\"access\""])],
        id_marks: &[if_present("token_use", &["\"id\""])],
        ..OIDC
    },
    Preset {
        name: "supertokens",
        access_marks: &[always("stt", &["1"]), always("scp", &[]), always("client_id", &[])],
        id_marks: &[always("stt", &["2"])],
        tenant_claims: &["tId"],
        introspection_members: &["token_introspection_endpoint", "introspection_endpoint"],
        ..OIDC
    },
    Preset {
        name: "faable",
        id_tokens_lack_scope: true,
        algorithms: &["RS256"],
        scope_claims: &["scope", "permissions"],
        ..OIDC
    },
    Preset {
        name: "authrim",
        id_tokens_lack_scope: true,
        signs_refresh_tokens: true,
        max_token_bytes: 8192,
        required_claims: &["sub", "iat"],
        ..OIDC
    },
];

impl Preset {
    pub(super) fn none() -> &'static Preset {
        &OIDC
    }

    pub(super) fn names() -> Vec<&'static str> {
        PRESETS.iter().map(|preset| preset.name).collect()
    }
}

/// The `preset` setting.
pub struct PresetName(&'static Preset);

impl<'de> Deserialize<'de> for PresetName {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<PresetName, D::Error> {
        let name = String::deserialize(reader)?;
        let unknown = || serde::de::Error::custom(not_one_of(&name, &Preset::names()));
        PRESETS.iter().find(|preset| preset.name == name).map(PresetName).ok_or_else(unknown)
    }
}

impl From<PresetName> for &'static Preset {
    fn from(name: PresetName) -> Self {
        name.0
    }
}
