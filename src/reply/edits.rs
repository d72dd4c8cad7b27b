//! The changes to a request that goes on to the backend.

use std::sync::Arc;

use super::identity::{Principal, header_list};
use crate::binding::Scheme;
use crate::config::{Config, Source, TenantSource, header, hyphenated};
use crate::policy::credential;
use crate::rejection::Code;
use crate::request::{Header, Request};

/// Apply in this order: remove, replace the target, add.
pub struct Edits {
    /// Headers of which every copy goes.
    pub removed: Vec<String>,
    /// A new `:path`.
    pub target: Option<Vec<u8>>,
    /// What is left of headers that held a token among other things.
    remainders: Vec<(&'static str, Vec<u8>)>,
    identity: Option<(Arc<Principal>, Scheme)>,
    /// As a header value.
    tenant: Option<String>,
    shadow_denied: Option<Code>,
}

impl Edits {
    pub(crate) fn without_forged_headers(config: &Config, request: &Request<'_>) -> Edits {
        let (removed, remainders) = (forged_headers(config, request.headers), Vec::new());
        Edits {
            removed,
            target: None,
            remainders,
            identity: None,
            tenant: None,
            shadow_denied: None,
        }
    }

    /// Takes out what the backend must not see: forged headers, and tokens. `checked` is the
    /// source whose token was checked, if any was.
    pub(crate) fn cleaning(
        config: &Config,
        request: &Request<'_>,
        checked: Option<&Source>,
    ) -> Edits {
        // The usual set-up: the one header that can hold a token is the one that was checked.
        if config.forward.token && matches!(&*config.token_from, [only] if only.header().is_some())
        {
            return Edits::without_forged_headers(config, request);
        }
        let is_unwanted = |source: &&Source| match checked {
            _ if !config.forward.token => true,
            // Two sources can read one token from one header, though not from a list.
            Some(checked) => {
                let whole = source.header().filter(|name| *name != credential::SUBPROTOCOLS);
                *source != checked && (whole.is_none() || whole != checked.header())
            }
            None => false,
        };
        let unwanted = config.token_from.iter().filter(is_unwanted).collect();
        Edits::without_tokens(config, request, unwanted)
    }

    /// Takes out forged headers, and the tokens in these sources.
    pub(crate) fn without_tokens(
        config: &Config,
        request: &Request<'_>,
        sources: Vec<&Source>,
    ) -> Edits {
        let mut edits = Edits::without_forged_headers(config, request);
        if sources.is_empty() && config.token_from.iter().all(|source| source.header().is_some()) {
            return edits;
        }
        // Another scheme in `authorization` is no token, and may be the backend's own business.
        let holds_token = |source: &Source| !matches!(credential::read(source, request), Ok(None));
        let headers =
            sources.iter().filter_map(|source| source.header().filter(|_| holds_token(source)));
        edits.removed.extend(headers.map(str::to_owned));
        edits.target = credential::target_without(&sources, &config.token_from, request);
        let lists = [
            ("cookie", credential::cookies_without(&sources, &config.token_from, request)),
            (credential::SUBPROTOCOLS, credential::subprotocols_without(&sources, request)),
        ];
        for (name, rest) in lists.into_iter().filter_map(|(name, rest)| Some((name, rest?))) {
            edits.removed.push(name.to_owned());
            edits.remainders.extend((!rest.is_empty()).then_some((name, rest)));
        }
        edits
    }

    pub(crate) fn identify(
        &mut self,
        principal: Arc<Principal>,
        scheme: Scheme,
        tenants: &[String],
    ) {
        self.identity = Some((principal, scheme));
        self.tenant = (!tenants.is_empty()).then(|| header_list(tenants));
    }

    pub(crate) fn shadow_denied(self, code: Code) -> Edits {
        Edits { shadow_denied: Some(code), ..self }
    }

    /// Calls `add` with each header to add.
    pub fn for_each_added(&self, mut add: impl FnMut(&str, &[u8])) {
        self.remainders.iter().for_each(|(name, value)| add(name, value));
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

/// Some backends merge trailers into the headers, so these may hold nothing that the filter reads.
pub fn forged_trailers(config: &Config, trailers: &[Header<'_>]) -> Vec<String> {
    let is_there = |name: &&str| trailers.iter().any(|(own, _)| *own == name.as_bytes());
    let mut names = forged_headers(config, trailers);
    names.extend(headers_read(config).filter(is_there).map(str::to_owned));
    names
}

fn headers_read(config: &Config) -> impl Iterator<Item = &str> {
    let tenant_header = config.tenants.as_ref().and_then(|tenants| match &tenants.from {
        TenantSource::Header(name) => Some(name.as_str()),
        _ => None,
    });
    config.token_from.iter().filter_map(Source::header).chain(tenant_header)
}

/// The headers that only the filter may set, and other spellings of those that it reads.
fn forged_headers(config: &Config, headers: &[Header<'_>]) -> Vec<String> {
    let mut forged = Vec::new();
    for &(name, _) in headers.iter().filter(|(name, _)| !name.starts_with(b":")) {
        let may_be_twin = |own: &str| own.len() == name.len() && own.as_bytes() != name;
        if config.forward.owned_headers.contains(name)
            || (headers_read(config).any(may_be_twin) && is_twin_of_one_read(config, name))
        {
            forged.push(String::from_utf8_lossy(name).into_owned());
        }
    }
    forged
}

#[cold]
fn is_twin_of_one_read(config: &Config, name: &[u8]) -> bool {
    let read = || headers_read(config).map(str::as_bytes);
    read().any(|own| hyphenated(own) == hyphenated(name)) && !read().any(|own| own == name)
}
