//! What the backend gets beside the request.

use super::error::{Checked, fault};
use super::{ClaimPath, Source};
use crate::collections::Set;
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

/// The `forward` setting.
pub struct Forward {
    pub token: bool,
    /// Header names with their claims.
    pub claims: Vec<(String, ClaimPath)>,
    pub payload_header: Option<String>,
    #[cfg_attr(not(target_arch = "wasm32"), allow(dead_code, reason = "only the filter uses it"))]
    pub filter_state: bool,
    /// Every header that only the filter may set, with hyphens for underscores.
    pub owned_headers: Set<Vec<u8>>,
}

impl Forward {
    pub(super) fn read<'a>(root: Value<'a>, token_from: &[Source]) -> Checked<'a, Forward> {
        let value = root.get("forward");
        let mut owned_headers: Set<Vec<u8>> =
            header::ALL.iter().map(|name| name.as_bytes().to_vec()).collect();
        for (source, written) in token_from.iter().zip(root.list("token_from")) {
            if source
                .header()
                .is_some_and(|name| owned_headers.contains(&hyphenated(name.as_bytes())))
            {
                return fault(written, "names a header that the filter sets itself");
            }
        }
        let mut own = |at: Value<'a>, written: &str| {
            let name = at.header_name(written)?;
            let plain = hyphenated(name.as_bytes());
            let is_same = |other: &str| hyphenated(other.as_bytes()) == plain;
            if PROTOCOL_HEADERS
                .into_iter()
                .chain(token_from.iter().filter_map(Source::header))
                .any(is_same)
            {
                return fault(at, "names a header that has another job");
            }
            if !owned_headers.insert(plain) {
                return fault(at, "names a header that the filter already sets");
            }
            Ok(name)
        };
        let claims = value
            .iter()
            .flat_map(|value| value.entries("claims"))
            .map(|entry| Ok((own(entry, entry.name())?, ClaimPath::new(entry.text()))))
            .collect::<Checked<'_, _>>()?;
        let payload_header = value
            .and_then(|value| value.get("payload_header"))
            .map(|name| own(name, name.text()))
            .transpose()?;
        let flag = |name| value.and_then(|value| value.flag(name));
        Ok(Forward {
            token: flag("token").unwrap_or(true),
            claims,
            payload_header,
            filter_state: flag("filter_state").unwrap_or(false),
            owned_headers,
        })
    }
}

/// A header's name as CGI-style backends see it: to them `x_a` and `x-a` are one.
pub fn hyphenated(name: &[u8]) -> Vec<u8> {
    name.iter().map(|&byte| if byte == b'_' { b'-' } else { byte }).collect()
}
