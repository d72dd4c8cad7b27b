//! The changes to a request that goes on to the backend.

use std::sync::Arc;

use super::Principal;
use crate::binding::Scheme;
use crate::config::{Config, Source, TenantSource, header, hyphenated};
use crate::policy::credential;
use crate::rejection::Code;
use crate::request::{Header, Request};

/// Apply in this order: remove, replace the target, add.
#[derive(Default)]
pub struct Edits {
    /// Headers of which every copy goes.
    pub removed: Vec<String>,
    /// A new `:path`.
    pub target: Option<Vec<u8>>,
    pub(crate) cookie: Option<Vec<u8>>,
    pub(crate) identity: Option<(Arc<Principal>, Scheme)>,
    /// As a header value.
    pub(crate) tenant: Option<String>,
    pub(crate) shadow_denied: Option<Code>,
}

impl Edits {
    /// Takes out what the backend must not see: forged headers, and tokens. `checked` is the
    /// source whose token was checked, if any was.
    pub(crate) fn cleaning(
        config: &Config,
        request: &Request<'_>,
        checked: Option<&Source>,
    ) -> Edits {
        let mut edits =
            Edits { removed: forged_headers(config, request.headers), ..Edits::default() };
        let is_unwanted = |source: &&Source| match checked {
            _ if !config.forward.token => true,
            Some(checked) => {
                *source != checked
                    && (source.header().is_none() || source.header() != checked.header())
            }
            None => false,
        };
        let unwanted: Vec<&Source> = config.token_from.iter().filter(is_unwanted).collect();
        if unwanted.is_empty() {
            return edits;
        }
        // Another scheme in `authorization` is no token, and may be the backend's own business.
        let holds_token = |source: &Source| !matches!(credential::read(source, request), Ok(None));
        let headers =
            unwanted.iter().filter_map(|source| source.header().filter(|_| holds_token(source)));
        edits.removed.extend(headers.map(str::to_owned));
        edits.target = credential::target_without(&unwanted, request);
        if let Some(cookies) = credential::cookies_without(&unwanted, request) {
            edits.removed.push("cookie".to_owned());
            edits.cookie = Some(cookies).filter(|cookies| !cookies.is_empty());
        }
        edits
    }

    /// Calls `add` with each header to add.
    pub fn for_each_added(&self, mut add: impl FnMut(&str, &[u8])) {
        if let Some(cookie) = &self.cookie {
            add("cookie", cookie);
        }
        if let Some((principal, scheme)) = &self.identity {
            principal.headers().for_each(|(name, value)| add(name, value.as_bytes()));
            add(header::TOKEN_TYPE, scheme.name().as_bytes());
        }
        if let Some(tenant) = &self.tenant {
            add(header::TENANT, tenant.as_bytes());
        }
        if let Some(code) = self.shadow_denied {
            add(header::SHADOW_DENIED, code.name().as_bytes());
        }
    }
}

/// The headers that only the filter may set, and other spellings of those that it reads.
pub fn forged_headers(config: &Config, headers: &[Header<'_>]) -> Vec<String> {
    let tenant_header = config.tenants.as_ref().and_then(|tenants| match &tenants.from {
        TenantSource::Header(name) => Some(name.as_str()),
        _ => None,
    });
    let read = || {
        config.token_from.iter().filter_map(Source::header).chain(tenant_header).map(str::as_bytes)
    };
    let is_forged = |name: &&[u8]| {
        let is_twin = |own: &[u8]| {
            own.len() == name.len() && own != *name && hyphenated(own) == hyphenated(name)
        };
        let is_owned = match name.contains(&b'_') {
            true => config.forward.owned_headers.contains(&hyphenated(name)),
            false => config.forward.owned_headers.contains(*name),
        };
        is_owned || (read().any(is_twin) && !read().any(|own| own == *name))
    };
    let names = headers.iter().map(|(name, _)| *name).filter(is_forged);
    names.map(|name| String::from_utf8_lossy(name).into_owned()).collect()
}
