//! Every setting: its name, its form, and a line about it for editors.

use super::shape::Shape::{
    self, Choice, Flag, FreeText, KeySet, List, ListOrEmpty, Map, MapOf, Object, OrObject, Scalar,
    Secret, Text, Whole,
};
use super::shape::{Field, optional, required};
use crate::limits;
use crate::rejection::Code;

/// Ten years: enough for any interval, and far from overflowing.
const LONGEST_SECONDS: u64 = 315_360_000;
const SECONDS: Shape = Whole(0, LONGEST_SECONDS);
const POSITIVE_SECONDS: Shape = Whole(1, LONGEST_SECONDS);
const TEXTS: Shape = List(&Text);
const TEXTS_OR_EMPTY: Shape = ListOrEmpty(&Text);
const CONDITIONS: Shape = Map(&OrObject(&Scalar, &Object(CONDITION)));

const PRESETS: &[&str] =
    &["oidc", "keycloak", "entra", "auth0", "okta", "cognito", "supertokens", "faable", "authrim"];
const ALGORITHMS: &[&str] = &[
    "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA",
    "Ed25519", "HS256", "HS384", "HS512",
];
const ASYMMETRIC_ALGORITHMS: &[&str] = ALGORITHMS.split_at(ALGORITHMS.len() - 3).0;

/// The form of a whole configuration.
pub const CONFIG: Shape = Object(TOP_LEVEL);

#[rustfmt::skip]
const TOP_LEVEL: &[Field] = &[
    required("providers", List(&Object(PROVIDER)), "The identity providers whose tokens are accepted."),
    optional("routes", ListOrEmpty(&Object(ROUTE)), "Rules by path, method and host. The first match applies; with none, a valid token is needed."),
    optional("token_from", List(&Object(SOURCE)), "Where to look for the token. Default: the Authorization header."),
    optional("forward", Object(FORWARD), "What the backend gets beside the identity headers."),
    optional("mode", Choice(&["enforce", "shadow", "disabled"]), "shadow marks what it would refuse; disabled checks nothing. Default: enforce."),
    optional("realm", Text, "The realm in challenges. Default: api."),
    optional("allow_cors_preflight", Flag, "Lets CORS preflights through without a token."),
    optional("case_insensitive_paths", Flag, "Matches routes in any letter case."),
    optional("scope_implies", Map(&TEXTS_OR_EMPTY), "For a scope, the scopes that it also grants."),
    optional("tenants", Object(TENANTS), "Chooses the provider by the request's tenant."),
    optional("public_urls", TEXTS, "The base URLs that clients call, for DPoP. Default: the request's scheme and authority."),
    optional("dpop", Object(DPOP), "How DPoP proofs are checked."),
    optional("resource_metadata", ListOrEmpty(&Object(RESOURCE)), "Resources to describe as RFC 9728 says."),
    optional("responses", MapOf(Code::NAMES, &Object(RESPONSE)), "For a refusal code, the reply to send instead."),
    optional("token_cache_size", Whole(0, 1_000_000_000), "Verified tokens kept by each worker; 0 keeps none. Default: 10000."),
    optional("crypto", Choice(&["auto", "wasm"]), "wasm never uses the host's signature function. Default: auto."),
    optional("$schema", Text, "For editors: where the JSON Schema is. It has no other effect."),
];

#[rustfmt::skip]
const PROVIDER: &[Field] = &[
    optional("id", Text, "Names the provider in routes, headers and metrics. Default: default."),
    optional("preset", Choice(PRESETS), "Defaults for one vendor's tokens. Default: oidc."),
    required("issuer", TEXTS, "The iss values, compared exactly. {tenantid} stands for the token's tid."),
    optional("tenant_ids", TEXTS, "The tid values that {tenantid} may take, or \"*\"."),
    optional("audience", TEXTS, "A token needs one of these in aud."),
    optional("client_ids", TEXTS, "A token must be issued to one of these clients."),
    optional("cluster", OrObject(&Text, &Map(&Text)), "The Envoy cluster for calls, or one for each URL host. Default: Istio's outbound cluster."),
    optional("jwks_uri", Text, "Where the keys are. Default: discovered."),
    optional("discovery_uri", Text, "Where the discovery document is. Default: below the first issuer."),
    optional("jwks", KeySet, "Inline keys. With jwks_uri or discovery_uri they serve until the first fetch succeeds."),
    optional("algorithms", List(&Choice(ALGORITHMS)), "The accepted algorithms. Default: all but HMAC."),
    optional("clock_skew_seconds", SECONDS, "Leeway for exp, nbf and iat. Default: 60."),
    optional("max_token_bytes", Whole(1, limits::TOKEN_BYTES as u64), "The longest token. Default: 16384."),
    optional("max_lifetime_seconds", POSITIVE_SECONDS, "Refuses a token that is valid for longer than this from now."),
    optional("jwks_cache_ttl_seconds", POSITIVE_SECONDS, "How long fetched keys are fresh. Default: 3600."),
    optional("jwks_max_stale_seconds", SECONDS, "How much longer they serve while fetches fail. Default: 86400."),
    optional("jwks_cooldown_seconds", SECONDS, "The least gap between fetches caused by unknown keys. Default: 10."),
    optional("timeout_seconds", Whole(1, 3600), "For each call to the provider. Default: 5."),
    optional("scope_claims", TEXTS_OR_EMPTY, "The claims that hold scopes. Default: scope and scp."),
    optional("tenant_claims", TEXTS_OR_EMPTY, "The first of these claims is the token's tenant. Default: tenant_id."),
    optional("required_claims", TEXTS_OR_EMPTY, "Claims that must be present and not null."),
    optional("claims", CONDITIONS, "Conditions that every token must meet."),
    optional("revoked", Map(&ListOrEmpty(&Scalar)), "For a claim, the values that are refused."),
    optional("rfc9068", Flag, "Demands typ at+jwt and the claims of RFC 9068."),
    optional("introspection", Object(INTROSPECTION), "Asks the provider about opaque tokens, and on introspect routes."),
    optional("userinfo", Object(USERINFO), "Shows opaque tokens to the userinfo endpoint on userinfo routes."),
];

#[rustfmt::skip]
const INTROSPECTION: &[Field] = &[
    optional("endpoint", Text, "Default: discovered."),
    optional("cache_seconds", SECONDS, "How long an answer is reused. Default: 30."),
    optional("client_id", Text, "The gateway's own client at the provider."),
    optional("client_secret", Secret, "Its secret. Without one no credentials are sent."),
    optional("auth", Choice(&["basic", "post", "api_key"]), "How the credentials are sent. Default: basic."),
];

#[rustfmt::skip]
const USERINFO: &[Field] = &[
    optional("endpoint", Text, "Default: discovered."),
    optional("cache_seconds", SECONDS, "How long an answer is reused. Default: 30."),
];

#[rustfmt::skip]
const ROUTE: &[Field] = &[
    optional("path", TEXTS, "{name} is one segment; a final /* is that path and all below it."),
    optional("methods", TEXTS, "GET covers HEAD."),
    optional("hosts", TEXTS, "Host names; *.example.com is any subdomain."),
    optional("auth", Choice(&["required", "optional", "none", "deny"]), "Whether a token is needed. Default: required."),
    optional("providers", TEXTS, "The ids of the providers accepted here."),
    optional("audience", TEXTS, "Replaces the provider's."),
    optional("clock_skew_seconds", SECONDS, "Replaces the provider's."),
    optional("scopes", TEXTS_OR_EMPTY, "The token needs all of these."),
    optional("any_scopes", TEXTS, "The token needs one of these."),
    optional("permissions", TEXTS_OR_EMPTY, "The permissions claim needs all of these."),
    optional("required_claims", TEXTS_OR_EMPTY, "Added to the provider's."),
    optional("claims", CONDITIONS, "Conditions, added to the provider's."),
    optional("token_kind", Choice(&["access", "id"]), "An ID route needs its own audience. Default: access."),
    optional("nonce_from", Object(SOURCE), "On an ID route: where the value is that the nonce claim must equal."),
    optional("introspect", Flag, "Asks the provider on every request."),
    optional("userinfo", Flag, "Lets an opaque token pass if the userinfo endpoint accepts it."),
    optional("require_binding", Choice(&["dpop", "mtls"]), "Refuses plain bearer tokens."),
    optional("acr_values", TEXTS, "The acr claim must be one of these."),
    optional("max_age_seconds", SECONDS, "The most time since auth_time."),
];

#[rustfmt::skip]
const CONDITION: &[Field] = &[
    optional("any_of", List(&Scalar), "The claim is, or holds, one of these."),
    optional("all_of", List(&Scalar), "The claim holds all of these."),
    optional("none_of", ListOrEmpty(&Scalar), "The claim is absent, or holds none of these."),
    optional("prefix", List(&FreeText), "The claim starts with one of these."),
    optional("suffix", List(&FreeText), "The claim ends with one of these."),
    optional("equals_param", Text, "The claim equals this {name} of the route's path."),
];

#[rustfmt::skip]
const SOURCE: &[Field] = &[
    optional("header", Text, "A header's name."),
    optional("prefix", FreeText, "What stands before the value in that header."),
    optional("cookie", Text, "A cookie's name."),
    optional("query", Text, "A query parameter's name."),
];

#[rustfmt::skip]
const FORWARD: &[Field] = &[
    optional("token", Flag, "false removes the token from the request. Default: true."),
    optional("claims", Map(&Text), "For a header, the claim that it carries."),
    optional("payload_header", Text, "A header for all claims, as base64url JSON."),
    optional("filter_state", Flag, "Sets wasm.tokengate.subject, .provider and .code for access logs."),
];

#[rustfmt::skip]
const TENANTS: &[Field] = &[
    required("from", Object(TENANT_SOURCE), "Where a request names its tenant."),
    optional("providers", Map(&Text), "For a tenant, the id of its provider."),
    optional("match_claim", Flag, "Demands that the token's tenant equal the request's."),
];

#[rustfmt::skip]
const TENANT_SOURCE: &[Field] = &[
    optional("header", Text, "A header's name."),
    optional("subdomain_of", Text, "The domain below which each tenant has a host."),
    optional("path_segment", Whole(1, limits::ROUTE_SEGMENTS as u64), "The segment of the path, from 1."),
];

#[rustfmt::skip]
const DPOP: &[Field] = &[
    optional("algorithms", List(&Choice(ASYMMETRIC_ALGORITHMS)), "The algorithms accepted in proofs. Default: all ten."),
    optional("max_age_seconds", Whole(1, 86_400), "How far a proof's iat may be from now. Default: 60."),
    optional("nonce", Object(NONCE), "Demands a nonce from this gateway in each proof."),
    optional("replay_capacity", Whole(1, limits::REPLAY_CAPACITY as u64), "Proofs remembered. Default: 1000000."),
];

#[rustfmt::skip]
const NONCE: &[Field] = &[
    required("secret", Secret, "At least 16 bytes, the same on all replicas."),
    optional("lifetime_seconds", POSITIVE_SECONDS, "Default: 300."),
];

#[rustfmt::skip]
const RESOURCE: &[Field] = &[
    required("resource", Text, "The resource's URL."),
    optional("name", Text, "A name to show to people."),
    optional("scopes", TEXTS_OR_EMPTY, "The scopes that clients may ask for."),
];

#[rustfmt::skip]
const RESPONSE: &[Field] = &[
    optional("status", Whole(400, 599), "The HTTP status."),
    optional("body", FreeText, "The whole body."),
    optional("content_type", Text, "The body's media type."),
];
