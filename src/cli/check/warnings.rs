//! Settings that load, but are probably not what was meant.

use super::reach;
use crate::config::{Config, Fault, Mode, Provider, Route, Source, TokenKind};
use crate::json::Value;
use crate::url::Url;

pub fn of<'a>(config: &Config, root: Value<'a>) -> Vec<Fault<'a>> {
    let mut warnings = Vec::new();
    let mut warn = |at: Option<Value<'a>>, message: &str| {
        warnings.extend(at.map(|at| Fault { at, message: message.to_owned() }))
    };
    for (provider, value) in config.providers.iter().zip(root.list("providers")) {
        of_provider(provider, value, &mut warn);
    }
    for (index, (route, value)) in config.routes.iter().zip(root.list("routes")).enumerate() {
        if let Some(earlier) =
            reach::hidden_by(&config.routes, index, config.case_insensitive_paths)
        {
            warn(
                Some(value),
                &format!(
                    "is unreachable: earlier routes, such as routes[{earlier}], match all of its requests"
                ),
            );
        }
        of_route(config, route, value, &mut warn);
    }
    if config.mode != Mode::Enforce {
        warn(root.get("mode"), "lets every request through");
    }
    let mut sources = config.token_from.iter().zip(root.list("token_from"));
    let query = sources.find(|(source, _)| matches!(source, Source::Query(_)));
    warn(
        query.map(|(_, value)| value),
        "puts tokens into URLs, which access logs and browsers keep",
    );
    warnings
}

fn of_provider<'a>(
    provider: &Provider,
    value: Value<'a>,
    warn: &mut impl FnMut(Option<Value<'a>>, &str),
) {
    if provider.audience.is_empty() {
        warn(
            Some(value),
            "has no audience, so tokens that its clients got for other APIs pass too",
        );
    }
    let is_discovered_from_issuer =
        provider.discovery_uri.is_some() && value.get("discovery_uri").is_none();
    let endpoint = |name| value.get(name)?.get("endpoint");
    let urls = [
        value.list("issuer").next().filter(|_| is_discovered_from_issuer),
        value.get("discovery_uri"),
        value.get("jwks_uri"),
        endpoint("introspection"),
        endpoint("userinfo"),
    ];
    for url in urls
        .into_iter()
        .filter(|url| url.is_some_and(|url| Url::parse(url.text()).is_ok_and(|url| !url.secure)))
    {
        warn(
            url,
            "is plain HTTP: unless a mesh or the cluster adds TLS, anyone on the way can read and change the calls",
        );
    }
    if provider.issuers.tenant_ids.is_none() {
        warn(value.get("tenant_ids"), "accepts every tenant of the issuer, strangers' too");
    }
    let has_key = |algorithm| provider.keys.inline.keys().iter().any(|key| key.serves(algorithm));
    for hmac in provider.algorithms.iter().filter(|&each| each.is_symmetric() && !has_key(each)) {
        warn(
            value.get("algorithms"),
            &format!("lists {}, but no key in jwks is long enough for it", hmac.name()),
        );
    }
    for reason in &provider.keys.skipped {
        warn(value.get("jwks"), &format!("has a key that is skipped: {reason}"));
    }
    let mut inline = value.get("jwks").into_iter().flat_map(|set| set.list("keys"));
    warn(
        inline.find(|key| key.get("d").is_some()),
        "is a private key; only its public part belongs here",
    );
}

fn of_route<'a>(
    config: &Config,
    route: &Route,
    value: Value<'a>,
    warn: &mut impl FnMut(Option<Value<'a>>, &str),
) {
    let express_style = value.list("path").find(|path| path.text().contains("/:"));
    warn(
        express_style,
        "has a segment that starts with ':', which matches only itself; a parameter is written {name}",
    );
    let with_comma = value
        .list("scopes")
        .chain(value.list("any_scopes"))
        .find(|scope| scope.text().contains(','));
    warn(with_comma, "is one scope with a comma in it; write several as [a, b]");
    let shares_audience = |provider: &Provider| {
        provider.audience.iter().any(|audience| route.audience.contains(audience))
    };
    if route.token_kind == TokenKind::Id && config.providers.iter().any(shares_audience) {
        warn(
            value.get("audience"),
            "is also a provider's audience, so these ID tokens may pass as access tokens elsewhere",
        );
    }
}
