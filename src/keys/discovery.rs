//! A provider's discovery document (OpenID Connect Discovery 1.0, RFC 8414).

use std::net::IpAddr;

use crate::config::{Lookup, Provider};
use crate::json::Document;
use crate::trace::{listed, quoted};
use crate::url::Url;

/// Last labels that public DNS does not have.
const PRIVATE_DOMAINS: [&str; 6] = ["local", "internal", "localhost", "svc", "mesh", "consul"];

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
                Some(Ok(url)) if is_inside(&url.host) && !is_named(&url, provider) => Err(format!(
                    "the discovered {name} is at {}, inside the network; configure it if that is meant",
                    url.host
                )),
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

    /// Why this document is worse than an earlier one: it lacks a URL that the provider uses.
    pub fn loss_since(&self, earlier: &Endpoints, provider: &Provider) -> Option<&String> {
        let introspection = provider.introspection.as_ref().map(|settings| &settings.lookup);
        let is_discovered =
            |lookup: Option<&Lookup>| lookup.is_some_and(|it| it.endpoint.is_none());
        let urls = [
            (provider.keys.are_fetched && provider.keys.uri.is_none(), &earlier.jwks, &self.jwks),
            (is_discovered(introspection), &earlier.introspection, &self.introspection),
            (is_discovered(provider.userinfo.as_ref()), &earlier.userinfo, &self.userinfo),
        ];
        let mut used = urls.into_iter().filter(|(is_used, before, _)| *is_used && before.is_ok());
        used.find_map(|(.., url)| url.as_ref().err())
    }
}

/// Whether only a mesh or a private network can have the host.
fn is_inside(host: &str) -> bool {
    let host = host.trim_end_matches('.');
    match host.trim_matches(['[', ']']).parse::<IpAddr>().map(|address| address.to_canonical()) {
        Ok(IpAddr::V4(address)) => {
            let is_shared =
                matches!(address.octets(), [0, ..] | [100, 64..128, ..] | [240..=255, ..]);
            is_shared || address.is_private() || address.is_loopback() || address.is_link_local()
        }
        Ok(IpAddr::V6(address)) => address.segments()[0] & 0xe000 != 0x2000,
        Err(_) => host.rsplit_once('.').is_none_or(|(_, last)| {
            // Resolvers read a name that ends in a number as an address.
            PRIVATE_DOMAINS.contains(&last)
                || last.starts_with(|first: char| first.is_ascii_digit())
                || host.split('.').skip(2).any(|label| label == "svc")
        }),
    }
}

/// Whether the operator chose a cluster for the URL, or wrote its host in another setting.
fn is_named(url: &Url, provider: &Provider) -> bool {
    let issuers = provider.issuers.patterns.iter().filter_map(|issuer| Url::parse(issuer).ok());
    let endpoints = provider.lookups().filter_map(|lookup| lookup.endpoint.as_ref());
    let urls = provider.discovery_uri.iter().chain(&provider.keys.uri).chain(endpoints).cloned();
    let is_loopback = |host: &str| ["localhost", "127.0.0.1", "[::1]"].contains(&host);
    let is_same =
        |named: Url| named.host == url.host || (is_loopback(&named.host) && is_loopback(&url.host));
    provider.clusters.named_for(url).is_some() || urls.chain(issuers).any(is_same)
}

#[cfg(test)]
mod tests {
    use super::is_inside;

    #[test]
    fn tells_hosts_inside_from_those_outside() {
        let inside = "orders orders.shop.svc a.b.svc.corp.example a.b.svc.cluster.local. db.internal \
            10.0.0.1 127.0.0.1 169.254.0.9 100.64.0.1 0x7f.1 [::1] [fd00::1] [::ffff:10.0.0.1]";
        let outside =
            "login.example.com svc.example.com auth.svc.example.com 203.0.113.9 [2001:db8::1]";
        assert_eq!(inside.split(' ').find(|host| !is_inside(host)), None);
        assert_eq!(outside.split(' ').find(|host| is_inside(host)), None);
    }
}
