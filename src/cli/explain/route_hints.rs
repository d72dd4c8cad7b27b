//! Causes that lie in the route, or in how the request came to it.

use crate::config::{Config, Demands};
use crate::json::{Kind, Value};
use crate::policy::Selection;
use crate::request::Request;
use crate::token::{Scopes, Token};
use crate::trace::{listed, shown};

/// Why `OPTIONS` was not let through as a CORS preflight.
pub fn preflight(config: &Config, request: &Request<'_>) -> Option<String> {
    let hint = match (config.allow_cors_preflight, &config.cors) {
        _ if request.method != b"OPTIONS" => return None,
        (false, None) => {
            "Browsers send a CORS preflight without a token. List the page's origin in cors.origins, set allow_cors_preflight: true, or put Envoy's CORS filter first."
        }
        _ if request.is_preflight() => {
            "The preflight's origin is not in cors.origins. Scheme, host and port must all be the same."
        }
        _ => "A CORS preflight needs both the origin and the access-control-request-method header.",
    };
    Some(hint.to_owned())
}

/// For a `--url` that is only a path, where the rest of it can choose the route.
pub fn assumed_origin(config: &Config) -> Option<String> {
    let has_say = config.routes.iter().any(|it| !it.hosts.is_empty() || !it.ports.is_empty());
    has_say.then(|| {
        "Some routes have hosts or ports, and this request went to localhost on port 443. Give a whole --url, with the port that Envoy listens on.".to_owned()
    })
}

/// What each of the route's `any_of` lacks.
pub fn alternatives(config: &Config, selection: &Selection<'_>, token: &Token) -> Option<String> {
    let claims = token.claims.all();
    let lack = |demands: &Demands| {
        let Demands { scopes, any_scopes, permissions, conditions, providers } = demands;
        let has = |scope: &String| token.scopes.include(scope);
        let held = claims.get("permissions").into_iter().flat_map(Scopes::words);
        if !providers.is_empty() && !providers.contains(&token.provider) {
            let ids = providers.iter().filter_map(|&index| Some(&config.providers.get(index)?.id));
            return Some(format!("a token from {}", listed(ids)));
        }
        if let Some(unmet) = conditions.iter().find(|it| !it.holds(claims, selection.parameter(it)))
        {
            let (name, found) = (unmet.claim.as_ref(), shown(unmet.claim.find(claims)));
            return Some(format!("{name} to meet {}, and it is {found}", unmet.written));
        }
        let scope = scopes.iter().find(|it| !has(it)).map(|it| format!("the scope {it:?}"));
        let any_scope = (!any_scopes.is_empty() && !any_scopes.iter().any(has))
            .then(|| format!("one of the scopes {}", listed(any_scopes)));
        let permission = permissions.iter().find(|it| !held.clone().any(|own| own == *it));
        scope.or(any_scope).or(permission.map(|it| format!("the permission {it:?}")))
    };
    let numbered = selection.route.any_of.iter().enumerate();
    let lacks = numbered.map(|(index, it)| Some(format!("any_of[{index}] needs {}", lack(it)?)));
    let lacks = lacks.collect::<Option<Vec<_>>>().filter(|lacks| !lacks.is_empty())?;
    Some(format!("One alternative is enough: {}.", lacks.join("; ")))
}

/// A missing scope that sits in a claim which is not read for scopes.
pub fn misplaced_scope(selection: &Selection<'_>, token: &Token) -> Option<String> {
    let demands = [&selection.route.demands].into_iter().chain(&selection.route.any_of);
    let wanted = demands.flat_map(|each| each.scopes.iter().chain(&each.any_scopes));
    wanted.filter(|scope| !token.scopes.include(scope)).find_map(|scope| {
        let claim = holder(token.claims.all(), scope)?;
        let escaped = |step: &Value<'_>| step.name().replace('~', "~0").replace('/', "~1");
        let path = match claim.ancestry().as_slice() {
            [_] => claim.name().to_owned(),
            steps => steps.iter().flat_map(|step| ["/".to_owned(), escaped(step)]).collect(),
        };
        Some(format!(
            "{scope:?} is in the claim {path}, which is not among the provider's scope_claims. Add it there, or make it a condition under claims."
        ))
    })
}

/// The claim, at any depth, that has the scope among its words.
fn holder<'a>(object: Value<'a>, scope: &str) -> Option<Value<'a>> {
    object.members().find_map(|claim| match claim.kind() {
        Kind::Object => holder(claim, scope),
        _ => Scopes::words(claim).any(|word| word == scope).then_some(claim),
    })
}
