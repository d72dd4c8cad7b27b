//! Checks that span routes, tenants and providers: no request may be left with two readings.

use super::candidates::Candidates;
use super::error::{Checked, fault};
use super::issuer::TENANT_PLACEHOLDER;
use super::provider::Provider;
use super::route::{Binding, Route, TokenKind};
use super::settings::Config;
use super::source::Source;
use crate::collections::{Map, Set};
use crate::json::Value;

pub fn check<'a>(config: &Config, root: Value<'a>) -> Checked<'a, ()> {
    // Routes that agree in these get the same verdict, and there may be thousands.
    let mut seen = Set::default();
    let mut objection = |route: &Route| {
        let is_id = route.token_kind == TokenKind::Id;
        let is_new =
            seen.insert((route.providers.clone(), route.introspect, route.userinfo, is_id));
        is_new
            .then(|| unclear_provider(config, route).or_else(|| missing_endpoint(config, route)))?
    };
    for (route, value) in
        config.routes.iter().zip(root.list("routes")).filter(|(route, _)| route.reads_token())
    {
        if route.binding == Some(Binding::Dpop)
            && !config.token_from.iter().any(Source::takes_schemes)
        {
            return fault(value, "demands DPoP, which needs {header: authorization} in token_from");
        }
        if let Some(message) = objection(route) {
            return fault(value, message);
        }
    }
    if !config.routes.iter().any(Route::matches_everything)
        && let Some(message) = objection(&config.default_route)
    {
        let message = format!(
            "leaves requests that match no route to a default that {message}, or end with a route that matches everything"
        );
        return fault(root.at("providers"), message);
    }
    Ok(())
}

/// A request with no known tenant has the most candidates, so it is the one to check.
fn unclear_provider(config: &Config, route: &Route) -> Option<String> {
    let candidates = Candidates::new(config, route, None)?;
    let advice = "name one of them in a route's \"providers\"";
    let mut takers = candidates.iter().filter(|provider| provider.takes_opaque_tokens(route));
    if let (Some(first), Some(second)) = (takers.next(), takers.next()) {
        let (first, second) = (&first.id, &second.id);
        return Some(format!(
            "could show an opaque token to either {first:?} or {second:?}, since both have introspection or userinfo; {advice}"
        ));
    }
    let mut by_pattern: Map<&str, Vec<&Provider>> = Map::default();
    for provider in candidates.iter() {
        for pattern in &provider.issuers.patterns {
            let earlier = by_pattern.entry(pattern).or_default();
            let is_rival = |other: &&&Provider| {
                other.index != provider.index
                    && (!pattern.contains(TENANT_PLACEHOLDER) || share_a_tenant(other, provider))
            };
            if let Some(rival) = earlier.iter().find(is_rival) {
                let (first, second) = (&rival.id, &provider.id);
                return Some(format!(
                    "cannot tell {first:?} from {second:?}, since both have the issuer {pattern:?}; {advice}"
                ));
            }
            earlier.push(provider);
        }
    }
    None
}

fn share_a_tenant(first: &Provider, second: &Provider) -> bool {
    match (&first.issuers.tenant_ids, &second.issuers.tenant_ids) {
        (Some(first), Some(second)) => !first.is_disjoint(second),
        _ => true,
    }
}

fn missing_endpoint(config: &Config, route: &Route) -> Option<String> {
    let is_possible = |provider: &&Provider| {
        route.providers.is_empty() || route.providers.contains(&provider.index)
    };
    let mut possible = config.providers.iter().filter(is_possible);
    if route.userinfo && !possible.clone().any(|provider| provider.userinfo.is_some()) {
        return Some("has userinfo: true, but none of its providers has \"userinfo\"".to_owned());
    }
    let lacking = possible.find(|provider| route.introspect && provider.introspection.is_none())?;
    Some(format!(
        "has introspect: true, but the provider {:?} has no \"introspection\"",
        lacking.id
    ))
}
