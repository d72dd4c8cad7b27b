//! A provider's discovery document (OpenID Connect Discovery 1.0, RFC 8414).

use crate::config::Provider;
use crate::json::Document;
use crate::trace::{listed, quoted};
use crate::url::Url;

/// The discovered URLs. Each that is missing or unusable says why.
pub struct Endpoints {
    pub jwks: Result<Url, String>,
    pub introspection: Result<Url, String>,
    pub userinfo: Result<Url, String>,
}

impl Endpoints {
    /// Reads the document, or says why it is of no use.
    pub fn parse(body: &[u8], provider: &Provider) -> Result<Endpoints, String> {
        let document = Document::parse_response(body)?;
        let members = document.root();
        let issuer = members.get_str("issuer");
        if !issuer.is_some_and(|issuer| provider.issuers.are_described_by(issuer)) {
            let found = issuer.map(|issuer| issuer.chars().take(200).collect::<String>());
            let (found, expected) = (quoted(found.as_deref()), listed(&provider.issuers.patterns));
            return Err(format!("the document's issuer is {found}, not {expected}"));
        }
        let is_secure = provider.discovery_uri.as_ref().is_some_and(|url| url.secure);
        let endpoint = |names: &[&str]| {
            let name = names.first().copied().unwrap_or_default();
            let text = names.iter().find_map(|name| members.get_str(name));
            match text.map(|text| Url::parse(text.trim())) {
                None => Err(format!("the discovery document has no {name}")),
                Some(Err(reason)) => Err(format!("the discovered {name} {reason}")),
                // With a cluster of the operator's, the cluster decides on TLS and not the URL.
                Some(Ok(url))
                    if is_secure && !url.secure && provider.clusters.named_for(&url).is_none() =>
                {
                    Err(format!(
                        "the discovered {name} is plain HTTP; configure it if that is meant"
                    ))
                }
                Some(Ok(url)) => Ok(url),
            }
        };
        let endpoints = Endpoints {
            jwks: endpoint(&["jwks_uri"]),
            introspection: endpoint(provider.preset.introspection_members),
            userinfo: endpoint(&["userinfo_endpoint"]),
        };
        // A provider that only has opaque tokens need not publish keys.
        match endpoints.jwks {
            Err(reason) if provider.lookups().next().is_none() => Err(reason),
            _ => Ok(endpoints),
        }
    }
}
