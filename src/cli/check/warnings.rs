//! Settings that load, but are probably not what was meant.

use super::reach;
use crate::config::{Config, Fault, Mode, Provider, Route, Source, TokenKind};
use crate::json::{Kind, Value};
use crate::url::Url;

const PLAIN_HTTP: &str = "is plain HTTP: unless a mesh or the cluster adds TLS, anyone on the way can read and change the calls";

pub fn of<'a>(config: &Config, root: Value<'a>) -> Vec<Fault<'a>> {
    let mut warnings = Vec::new();
    let mut warn = |at: Option<Value<'a>>, message: &str| {
        warnings.extend(at.map(|at| Fault { at, message: message.to_owned() }))
    };
    for (provider, value) in config.providers.iter().zip(root.list("providers")) {
        of_provider(provider, value, &mut warn);
        of_keycloak(provider, value, &mut warn);
        if config.hub.is_none() {
            warn(value.get("events"), "has no effect without \"hub\"");
        }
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
    warn(root.get("hub").and_then(|hub| hub.get("url")).filter(is_plain_http), PLAIN_HTTP);
    for list in unbracketed_lists(root) {
        warn(Some(list), "is one value with a comma in it; write several as [a, b]");
    }
    for number in respelled_numbers(root) {
        let message =
            "is a number to YAML, so kubectl or Helm may respell it; quote it if it is an id";
        warn(Some(number), message);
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
    if provider.no_audience {
        warn(
            value.get("no_audience"),
            "accepts the issuer's tokens for any application; it is safe only if the issuer serves this one alone",
        );
    } else if provider.audience.is_empty() {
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
    urls.into_iter().for_each(|url| warn(url.filter(is_plain_http), PLAIN_HTTP));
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

fn is_plain_http(url: &Value<'_>) -> bool {
    Url::parse(url.text()).is_ok_and(|url| !url.secure)
}

/// Keycloak's two reasons to call a good token inactive.
fn of_keycloak<'a>(
    provider: &Provider,
    value: Value<'a>,
    warn: &mut impl FnMut(Option<Value<'a>>, &str),
) {
    let issuer = value.list("issuer").next().and_then(|issuer| Url::parse(issuer.text()).ok());
    let is_keycloak = provider.preset.name == "keycloak"
        || issuer.as_ref().is_some_and(|issuer| issuer.path.contains("/realms/"));
    let Some(settings) = provider.introspection.as_ref().filter(|_| is_keycloak) else { return };
    let written = |name| value.get("introspection")?.get(name);
    if settings.client_id.as_ref().is_some_and(|client| !provider.audience.contains(client)) {
        warn(
            written("client_id"),
            "is not the provider's audience: from 26.6.2, Keycloak calls a token inactive unless its aud has the client that asks. Ask as the audience's client, or add this one with an audience mapper",
        );
    }
    let origins = settings.lookup.endpoint.as_ref().zip(issuer.as_ref());
    if origins.is_some_and(|(endpoint, issuer)| endpoint.origin() != issuer.origin()) {
        warn(
            written("endpoint"),
            "is not at the issuer's origin: Keycloak calls every token inactive there, unless its hostname is set to the issuer's URL",
        );
    }
}

/// `none_of: a, b` refuses neither.
fn unbracketed_lists(value: Value<'_>) -> Vec<Value<'_>> {
    let refuses = |list: &Value<'_>| {
        value.name() == "revoked" || ["none_of", "not_prefix", "not_suffix"].contains(&list.name())
    };
    let own = value.members().filter(refuses).filter(|list| list.text().contains(','));
    own.chain(value.children().flat_map(unbracketed_lists)).collect()
}

/// Compared values such as `48151e62` or `1.10`, which a tool on the way to Envoy reads as floats.
fn respelled_numbers(value: Value<'_>) -> Vec<Value<'_>> {
    fn inside(value: Value<'_>) -> Vec<Value<'_>> {
        let text = value.scalar_text().filter(|_| value.kind() == Kind::Number).unwrap_or_default();
        match text.contains(['e', 'E']) || (text.contains('.') && text.ends_with('0')) {
            true => vec![value],
            false => value.children().flat_map(inside).collect(),
        }
    }
    match value.name() {
        "claims" | "revoked" => inside(value),
        _ => value.children().flat_map(respelled_numbers).collect(),
    }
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
    warn(
        value.list("path").find(|path| path.text().ends_with(".*")),
        "matches a dot before its *, since it is no regular expression",
    );
    let with_comma = value
        .list("any_of")
        .chain([value])
        .flat_map(|demands| demands.list("scopes").chain(demands.list("any_scopes")))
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
