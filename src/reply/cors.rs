//! The headers that let a page on another origin read a refusal.

use crate::config::Cors;
use crate::request::Request;

const EXPOSED: &str = "www-authenticate, dpop-nonce, retry-after, grpc-status, grpc-message";

/// The request's `origin`, if it is a single one that the setting covers.
pub fn allowed_origin<'r>(cors: &Cors, request: &Request<'r>) -> Option<&'r str> {
    let mut origins = request.values("origin");
    let origin = origins.next().filter(|origin| origins.next().is_none() && cors.allows(origin))?;
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && *byte != b',';
    str::from_utf8(origin).ok().filter(|_| origin.iter().all(is_plain))
}

pub fn headers(cors: &Cors, request: &Request<'_>) -> Vec<(&'static str, String)> {
    let mut headers = vec![("vary", "origin")];
    if let Some(origin) = allowed_origin(cors, request) {
        // A browser takes no wildcard for a request with credentials.
        let origin = if cors.allows_any() && !cors.credentials { "*" } else { origin };
        headers.extend([
            ("access-control-allow-origin", origin),
            ("access-control-expose-headers", EXPOSED),
        ]);
        headers.extend(cors.credentials.then_some(("access-control-allow-credentials", "true")));
    }
    headers.into_iter().map(|(name, value)| (name, value.to_owned())).collect()
}
