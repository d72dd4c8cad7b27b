//! A provider of `jwt_authn`.

use super::matchers;
use crate::cli::import::files::Doc;
use crate::cli::import::model::{Claim, Declared, Import, Keys, Source};
use crate::jose::base64;

/// `jwt_authn` keeps fetched keys this long by default.
const CACHE_SECONDS: u64 = 600;

/// Those that are carried over, and those that tokengate does unasked.
const PROVIDER_FIELDS: &[&str] = &[
    "issuer",
    "audiences",
    "subjects",
    "require_expiration",
    "max_lifetime",
    "clock_skew_seconds",
    "remote_jwks",
    "local_jwks",
    "from_headers",
    "from_params",
    "from_cookies",
    "forward",
    "forward_payload_header",
    "claim_to_headers",
    "payload_in_metadata",
    "normalize_payload_in_metadata",
    "jwt_cache_config",
    "clear_route_cache",
];

pub fn read_provider(provider: &Doc, import: &mut Import<'_>) -> Result<Declared, String> {
    for other in provider.others(PROVIDER_FIELDS) {
        import.notes.warn(other.remark("is not carried over"));
    }
    let [queries, cookies] = ["from_params", "from_cookies"].map(|name| provider.texts(name));
    let sources =
        Source::read_all(provider.items("from_headers"), "value_prefix", queries, cookies);
    let mut declared =
        Declared::new(provider, &provider.name, read_keys(provider, import)?, sources);
    let skew = provider.text("clock_skew_seconds").map(str::parse::<u64>).transpose();
    // To Envoy, 0 is the same as unset.
    declared.clock_skew = skew
        .map_err(|_| provider.error("has a clock_skew_seconds that is no whole number"))?
        .filter(|&skew| skew != 0);
    declared.max_lifetime = provider.seconds("max_lifetime")?;
    declared.forwards_token = provider.is_on("forward");
    declared.forward(
        provider.text("forward_payload_header"),
        provider.items("claim_to_headers"),
        ["header_name", "claim_name"],
    );
    if let Some(subjects) = provider.get("subjects") {
        let test = matchers::string(subjects).map(|text| text.claim(&Claim::at(["sub"])));
        declared.condition = test.unwrap_or_else(|| matchers::not_understood(subjects));
    }
    Ok(declared)
}

fn read_keys(provider: &Doc, import: &Import<'_>) -> Result<Keys, String> {
    if let Some(source) = provider.get("local_jwks") {
        let found =
            source.one_of(&["inline_string", "inline_bytes", "filename", "environment_variable"]);
        let (kind, value) = found.ok_or_else(|| source.error("holds no keys"))?;
        let text = value.scalar().unwrap_or_default();
        return Ok(match kind {
            "inline_string" => Keys::inline(value, text.as_bytes()),
            "inline_bytes" => Keys::inline(
                value,
                &base64::decode_tolerantly(text.as_bytes()).unwrap_or_else(|| text.into()),
            ),
            "filename" => Keys::in_file(value, text, import.files),
            _ => Keys::in_variable(value, text),
        });
    }
    let missing = || provider.error("has neither local_jwks nor remote_jwks.http_uri.uri");
    let remote = provider.get("remote_jwks").ok_or_else(missing)?;
    let http = remote.get("http_uri").ok_or_else(missing)?;
    let ttl = remote.seconds("cache_duration")?.unwrap_or(CACHE_SECONDS);
    Ok(Keys::fetched(
        http.get("uri").ok_or_else(missing)?,
        http.text("cluster"),
        http.seconds("timeout")?,
        Some(ttl),
    ))
}
