//! What the backend gets beside the request.

use serde::Deserialize;

use super::claim_path::ClaimPath;
use super::error::{Checked, fault};
use super::form::{As, Entries, HeaderName, PlainOr};
use super::owned_headers::{OwnedHeaders, hyphenated};
use super::source::Source;
use crate::json::Value;

/// The names of the headers that the filter always owns.
pub mod header {
    pub const SUBJECT: &str = "x-auth-subject";
    pub const ISSUER: &str = "x-auth-issuer";
    pub const CLIENT_ID: &str = "x-auth-client-id";
    pub const TENANT: &str = "x-auth-tenant";
    pub const SCOPES: &str = "x-auth-scopes";
    pub const PROVIDER: &str = "x-auth-provider";
    pub const TOKEN_TYPE: &str = "x-auth-token-type";
    pub const EXPIRES_AT: &str = "x-auth-expires-at";
    pub const SHADOW_DENIED: &str = "x-auth-shadow-denied";

    pub(super) const ALL: [&str; 9] = [
        SUBJECT,
        ISSUER,
        CLIENT_ID,
        TENANT,
        SCOPES,
        PROVIDER,
        TOKEN_TYPE,
        EXPIRES_AT,
        SHADOW_DENIED,
    ];
}

/// A claim in one of these would change how the request is framed or routed.
const PROTOCOL_HEADERS: [&str; 10] = [
    "host",
    "content-length",
    "transfer-encoding",
    "connection",
    "keep-alive",
    "upgrade",
    "te",
    "expect",
    "cookie",
    "dpop",
];

/// What is added to a request that passes, or taken from it.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Forward {
    /// False removes the token from the request.
    pub token: bool,
    /// For a header, the claim that it carries.
    #[serde(with = "As::<Entries<HeaderName, ClaimPath>>")]
    pub claims: Vec<(String, ClaimPath)>,
    /// A header for all claims, as base64url JSON.
    #[serde(with = "As::<HeaderName>")]
    pub payload_header: Option<String>,
    /// Sets `wasm.tokengate.subject`, `.provider` and `.code` for access logs.
    pub filter_state: bool,
    /// Native module only: the namespace of Envoy's dynamic metadata that gets the claims.
    #[serde(with = "As::<PlainOr<String, Metadata>>")]
    pub metadata: Option<Metadata>,
    #[serde(skip)]
    pub owned_headers: OwnedHeaders,
}

/// A place in Envoy's dynamic metadata.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct Metadata {
    /// Such as `envoy.filters.http.jwt_authn`.
    pub namespace: String,
    /// Nests the claims under this key, as `payload_in_metadata` does in `jwt_authn`.
    pub key: Option<String>,
}

impl From<PlainOr<String, Metadata>> for Option<Metadata> {
    fn from(written: PlainOr<String, Metadata>) -> Self {
        Some(match written {
            PlainOr::Plain(namespace) => Metadata { namespace, key: None },
            PlainOr::Object(metadata) => metadata,
        })
    }
}

impl Default for Forward {
    fn default() -> Forward {
        Forward {
            token: true,
            claims: Vec::new(),
            payload_header: None,
            filter_state: false,
            metadata: None,
            owned_headers: OwnedHeaders::new(&header::ALL),
        }
    }
}

impl From<Entries<HeaderName, ClaimPath>> for Vec<(String, ClaimPath)> {
    fn from(written: Entries<HeaderName, ClaimPath>) -> Self {
        written.0.into_iter().map(|(HeaderName(name), claim)| (name, claim)).collect()
    }
}

impl Forward {
    pub(super) fn complete<'a>(&mut self, root: Value<'a>, sources: &[Source]) -> Checked<'a, ()> {
        let plain = |name: &str| hyphenated(name.as_bytes());
        for (source, written) in sources.iter().zip(root.list("token_from")) {
            if source.header().is_some_and(|name| self.owned_headers.contains(name.as_bytes())) {
                return fault(written, "names a header that the filter sets itself");
            }
        }
        let taken = PROTOCOL_HEADERS.into_iter().chain(sources.iter().filter_map(Source::header));
        let taken: Vec<_> = taken.map(plain).collect();
        let forward = root.at("forward");
        let names = self.claims.iter().map(|(name, _)| name).chain(&self.payload_header);
        let places = forward.entries("claims").chain(forward.get("payload_header"));
        for (name, written) in names.zip(places) {
            if taken.contains(&plain(name)) {
                return fault(written, "names a header that has another job");
            }
            if !self.owned_headers.insert(name.as_bytes()) {
                return fault(written, "names a header that the filter already sets");
            }
        }
        Ok(())
    }
}
