//! Envoy's `jwt_authn` filter.

use super::demand::Demand;
use super::fields::{field, flag, folded, items, place, seconds, text, texts, warn_of_others};
use super::matcher::{Matcher, Requests};
use super::providers::{self, Dialect, id};
use super::routes::{self, Rule};
use super::{Import, keys};
use crate::cli::generate::yaml::{Node, node};
use crate::json::{Kind, Value};

const DIALECT: Dialect = Dialect {
    header_prefix: "value_prefix",
    forward_token: "forward",
    payload_header: "forward_payload_header",
    claim_headers: ["claim_to_headers", "header_name", "claim_name"],
};
/// `jwt_authn` keeps fetched keys this long by default.
const CACHE_SECONDS: u64 = 600;

const FILTER_FIELDS: &[&str] = &[
    "@type",
    "providers",
    "rules",
    "requirement_map",
    "filter_state_rules",
    "bypass_cors_preflight",
];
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
    "jwt_cache_config",
    "clear_route_cache",
];

/// The filter's settings, if the object holds them: with their type, or pasted alone.
pub fn find(object: Value<'_>) -> Option<Value<'_>> {
    let is_filter =
        |name| text(object, name).is_some_and(|url| url.ends_with(".JwtAuthentication"));
    let has_keys =
        |own: Value<'_>| field(own, "remote_jwks").or(field(own, "local_jwks")).is_some();
    let mut providers = object.get("providers").into_iter().flat_map(Value::members);
    (is_filter("@type") || providers.any(has_keys)).then_some(object)
}

/// `objects` are all those of the file, for what else in it bears on the filter.
pub fn convert(
    filter: Value<'_>,
    objects: &[Value<'_>],
    import: &mut Import<'_>,
) -> Result<Node, String> {
    warn_of_others(filter, FILTER_FIELDS, import);
    let listed: Vec<_> = filter.get("providers").into_iter().flat_map(Value::members).collect();
    let names: Vec<&str> = listed.iter().map(|provider| provider.name()).collect();
    let rules = read_rules(filter, &names, objects, import)?;
    let providers = listed.iter().map(|&provider| read_provider(provider, &rules, import));
    let providers = providers.collect::<Result<Vec<_>, _>>()?;
    import.warn("/a, /a/ and /%61 now go by the same rule, open or not, and a path that could be read in two ways is refused");
    let config = node!({
        "providers": (Node::list(providers)),
        "routes": (routes::convert(rules, listed.len(), import)),
        "allow_cors_preflight": (flag(filter, "bypass_cors_preflight").filter(|is_on| *is_on)),
    });
    Ok(providers::add_shared(config, &listed, &DIALECT, import))
}

fn read_rules<'a>(
    filter: Value<'a>,
    names: &[&'a str],
    objects: &[Value<'a>],
    import: &mut Import<'_>,
) -> Result<Vec<Rule<'a>>, String> {
    let named: Vec<_> = items(filter, "requirement_map").flat_map(Value::members).collect();
    let mut rules = Vec::new();
    for rule in items(filter, "rules") {
        let reference = text(rule, "requirement_name").map(|name| {
            let found = named.iter().copied().find(|entry| entry.name() == name);
            found.ok_or_else(|| format!("{} names no entry of requirement_map", place(rule)))
        });
        let is_known = |member: Value<'_>| {
            ["match", "requires", "requirementname"].contains(&folded(member.name()).as_str())
        };
        let demand = match reference.transpose()?.or(field(rule, "requires")) {
            // Passed over, a misspelt `requires` would open the route.
            _ if !rule.members().all(is_known) => {
                return Err(format!("{} has a field that is not a rule's", place(rule)));
            }
            Some(requirement) => Demand::read(requirement, names, import)?,
            None => Demand::Nothing,
        };
        let written = field(rule, "match").filter(|written| written.kind() == Kind::Object);
        let written = written.ok_or_else(|| format!("{} has no match", place(rule)))?;
        rules.push(Rule { place: place(rule), matcher: Matcher::read(written, import), demand });
    }
    let mut overrides = Vec::new();
    for requirement in chosen_elsewhere(filter, &named, objects, import) {
        let matcher = Matcher { surely: None, possibly: Some(Requests::ALL) };
        let (place, demand) = (place(requirement), Demand::read(requirement, names, import)?);
        import
            .warn(format!("{place} is chosen outside the filter, so it may apply to any request"));
        overrides.push(Rule { place, matcher, demand });
    }
    if overrides.is_empty() && rules.is_empty() {
        import
            .warn("the filter has no rules, so it lets every request through, as the result does");
    }
    overrides.extend(rules);
    Ok(overrides)
}

/// The requirements that Envoy's routes or its filter state choose, ahead of the rules.
fn chosen_elsewhere<'a>(
    filter: Value<'a>,
    named: &[Value<'a>],
    objects: &[Value<'a>],
    import: &mut Import<'_>,
) -> Vec<Value<'a>> {
    let is_per_route = |object: &&Value<'_>| {
        text(**object, "@type").is_some_and(|url| url.ends_with("jwt_authn.v3.PerRouteConfig"))
    };
    let per_route: Vec<Value<'a>> = objects.iter().filter(is_per_route).copied().collect();
    if !per_route.is_empty() {
        import.warn(
            "the jwt_authn settings of Envoy's routes are not carried over; write them as routes",
        );
    }
    let is_chosen = |entry: &Value<'_>| {
        let names_it = |owner: Value<'_>| text(owner, "requirement_name") == Some(entry.name());
        per_route.iter().copied().any(names_it) || !items(filter, "rules").any(names_it)
    };
    let by_state = items(filter, "filter_state_rules").flat_map(|rules| items(rules, "requires"));
    named.iter().copied().filter(is_chosen).chain(by_state.flat_map(Value::members)).collect()
}

fn read_provider(
    provider: Value<'_>,
    rules: &[Rule<'_>],
    import: &mut Import<'_>,
) -> Result<Node, String> {
    warn_of_others(provider, PROVIDER_FIELDS, import);
    if provider.members().any(|member| folded(member.name()).ends_with("inmetadata")) {
        import.warn("filters that read a token's claims from metadata, such as RBAC, no longer find them; give their rules to routes, or match on headers");
    }
    let (own_place, id) = (place(provider), id(provider.name()));
    let issuer = text(provider, "issuer")
        .ok_or_else(|| format!("{own_place} takes any issuer; give it the one of its tokens"))?;
    let mut audience = texts(provider, "audiences");
    if audience.is_empty() {
        audience = audience_of_rules(provider.name(), rules);
    }
    let skew = text(provider, "clock_skew_seconds").map(|skew| {
        skew.parse::<u64>()
            .map_err(|_| format!("{own_place}.clock_skew_seconds is no whole number"))
    });
    let written = node!({
        "id": (id.as_str()),
        "issuer": issuer,
        "audience": (import.audience(&own_place, audience)?),
        // To Envoy, 0 is the same as unset.
        "clock_skew_seconds": (skew.transpose()?.filter(|&skew| skew != 0)),
        "max_lifetime_seconds": (seconds(provider, "max_lifetime")?),
        "claims": (field(provider, "subjects").map(read_subjects).transpose()?),
    });
    if let Some(source) = field(provider, "local_jwks") {
        return keys::add(written, &id, (source, &keys::read_source(source)?), import);
    }
    let missing = || format!("{own_place} has neither local_jwks nor remote_jwks.http_uri.uri");
    let remote = field(provider, "remote_jwks").ok_or_else(missing)?;
    let http = field(remote, "http_uri").ok_or_else(missing)?;
    providers::warn_of_stale_keys(import);
    Ok(written
        .with("jwks_uri", text(http, "uri").ok_or_else(missing)?)
        .with("cluster", text(http, "cluster"))
        .with("timeout_seconds", seconds(http, "timeout")?)
        .with(
            "jwks_cache_ttl_seconds",
            seconds(remote, "cache_duration")?.unwrap_or(CACHE_SECONDS),
        ))
}

/// If every rule brings its own audience for the provider, the provider's is never used.
fn audience_of_rules<'a>(name: &str, rules: &[Rule<'a>]) -> Vec<&'a str> {
    let audiences = rules.iter().filter_map(|rule| match &rule.demand {
        Demand::Token(token) if token.providers.contains(&name) => Some(&token.audience),
        _ => None,
    });
    let is_unused = audiences.clone().all(|audience| !audience.is_empty());
    audiences.take(usize::from(is_unused)).flatten().copied().collect()
}

fn read_subjects(matcher: Value<'_>) -> Result<Node, String> {
    let only = matcher.members().next().filter(|_| matcher.members().count() == 1);
    match only.and_then(|only| Some((only.name(), only.scalar_text()?))) {
        Some(("exact", subject)) => Ok(node!({"sub": subject})),
        Some((kind @ ("prefix" | "suffix"), text)) => {
            Ok(node!({"sub": (Node::map([(kind, text)]))}))
        }
        _ => Err(format!(
            "{} cannot be carried over, and without it any subject would pass; make it exact, prefix or suffix",
            place(matcher)
        )),
    }
}
