//! Protected resource metadata (RFC 9728), from which a client learns where to get a token.

use super::response::Reply;
use crate::collections::{Map, Set};
use crate::config::{Binding, Candidates, Config, Resource, Source, TenantSource};
use crate::json::quote;
use crate::policy::{Router, named_tenant};
use crate::request::{Request, bare_host};
use crate::url::Url;

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";
/// MCP clients take the first issuer, and call with `POST`.
const METHODS: [&str; 5] = ["POST", "GET", "PUT", "PATCH", "DELETE"];

struct Described {
    /// Its place in `resource_metadata`.
    index: usize,
    path: String,
    metadata_url: String,
}

/// The configured resources.
pub struct Resources {
    /// For a host, its resources, the longest path first.
    by_host: Map<Vec<u8>, Vec<Described>>,
}

impl Resources {
    pub fn new(config: &Config) -> Resources {
        let mut by_host: Map<Vec<u8>, Vec<Described>> = Map::default();
        for (index, Resource { url, .. }) in config.resources.iter().enumerate() {
            let metadata_url = format!("{}{WELL_KNOWN}{}", url.origin(), url.path);
            let described = Described { index, path: url.path.clone(), metadata_url };
            by_host.entry(bare_host(url.host.as_bytes()).to_vec()).or_default().push(described);
        }
        for resources in by_host.values_mut() {
            resources.sort_unstable_by_key(|resource| std::cmp::Reverse(resource.path.len()));
        }
        Resources { by_host }
    }

    /// The metadata, if that is what the request asks for.
    pub fn serve(&self, config: &Config, router: &Router, request: &Request<'_>) -> Option<Reply> {
        let path = request
            .path
            .strip_prefix(WELL_KNOWN.as_bytes())
            .filter(|_| matches!(request.method, b"GET" | b"HEAD") || request.is_preflight())?;
        let path = path.strip_suffix(b"/").unwrap_or(path);
        let described = self
            .by_host
            .get(&request.host())?
            .iter()
            .find(|resource| resource.path.as_bytes() == path)?;
        // It is public, and clients in browsers read it from other origins.
        let mut headers = vec![("access-control-allow-origin", "*".to_owned())];
        if request.is_preflight() {
            let allowed = [
                ("access-control-allow-methods", "GET, HEAD"),
                ("access-control-allow-headers", "*"),
            ];
            headers.extend(allowed.map(|(name, value)| (name, value.to_owned())));
            return Some(Reply {
                status: 204,
                details: "resource_metadata",
                headers,
                body: Vec::new(),
            });
        }
        headers.push(("content-type", "application/json".to_owned()));
        let body = document(config, router, config.resources.get(described.index)?, request);
        Some(Reply { status: 200, details: "resource_metadata", headers, body: body.into() })
    }

    /// Where the metadata is of the resource that the request is for.
    pub fn url_for(&self, request: &Request<'_>) -> Option<&str> {
        let covers = |resource: &&Described| {
            let below = request.path.strip_prefix(resource.path.as_bytes());
            below.is_some_and(|below| below.is_empty() || below.starts_with(b"/"))
        };
        Some(&self.by_host.get(&request.host())?.iter().find(covers)?.metadata_url)
    }
}

/// Describes what a request for the resource itself would meet.
fn document(config: &Config, router: &Router, resource: &Resource, asked: &Request<'_>) -> String {
    let target = resource.url.target();
    let (mut issuers, mut bindings): (Vec<String>, Vec<Option<Binding>>) = Default::default();
    for method in METHODS {
        let request =
            Request { method: method.as_bytes(), path: target.as_bytes(), query: None, ..*asked };
        let selection = router.select(config, &request).ok();
        let Some(selection) = selection.filter(|it| it.route.reads_token()) else { continue };
        let named = |tenants| named_tenant(tenants, &request, &selection).ok()?;
        let tenant = config.tenants.as_ref().and_then(|tenants| tenants.find(&named(tenants)?));
        let candidates = Candidates::new(config, selection.route, tenant);
        issuers.extend(
            candidates.into_iter().flat_map(Candidates::iter).flat_map(|it| it.issuers.concrete()),
        );
        // The default route takes any method, though the resource may have none but those named.
        bindings.extend(
            (selection.index.is_some() || method == "POST").then_some(selection.route.binding),
        );
    }
    // Where the request could have named its tenant, other tenants' issuers are not its business.
    let is_host_tenant = config
        .tenants
        .as_ref()
        .is_some_and(|tenants| !matches!(tenants.from, TenantSource::Header(_)));
    if issuers.is_empty() && !is_host_tenant {
        issuers.extend(config.providers.iter().flat_map(|provider| provider.issuers.concrete()));
    }
    let mut seen = Set::default();
    issuers.retain(|issuer| Url::parse(issuer).is_ok() && seen.insert(issuer.clone()));
    if !resource.authorization_servers.is_empty() {
        issuers.clone_from(&resource.authorization_servers);
    }
    let needs = |binding| {
        (!bindings.is_empty() && bindings.iter().all(|it| *it == Some(binding)))
            .then(|| "true".to_owned())
    };

    let takes_schemes = config.token_from.iter().any(Source::takes_schemes);
    let is_bearer = |source: &Source| matches!(source, Source::Header { name, prefix } if name == "authorization" && prefix.trim().eq_ignore_ascii_case("bearer"));
    let takes_authorization = takes_schemes || config.token_from.iter().any(is_bearer);
    let takes_query = config.token_from.contains(&Source::Query("access_token".to_owned()));
    let methods = [("header", takes_authorization), ("query", takes_query)]
        .into_iter()
        .filter(|(_, is_on)| *is_on);
    let algorithms =
        config.dpop.algorithms.iter().filter(|_| takes_schemes).map(|algorithm| algorithm.name());
    let members = [
        ("resource", Some(quote(&resource.identifier))),
        ("resource_name", resource.name.as_deref().map(quote)),
        ("authorization_servers", array(issuers.iter().map(String::as_str))),
        ("scopes_supported", array(resource.scopes.iter().map(String::as_str))),
        ("bearer_methods_supported", array(methods.map(|(name, _)| name))),
        ("dpop_signing_alg_values_supported", array(algorithms)),
        ("dpop_bound_access_tokens_required", needs(Binding::Dpop)),
        ("tls_client_certificate_bound_access_tokens", needs(Binding::Mtls)),
    ];
    let written: Vec<String> = members
        .into_iter()
        .filter_map(|(name, value)| Some(format!("\"{name}\":{}", value?)))
        .collect();
    format!("{{{}}}", written.join(","))
}

/// RFC 9728 §3.2: a list with no values is left out.
fn array<'a>(items: impl Iterator<Item = &'a str>) -> Option<String> {
    let items: Vec<String> = items.map(quote).collect();
    (!items.is_empty()).then(|| format!("[{}]", items.join(",")))
}
