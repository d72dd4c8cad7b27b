//! What a route demands of a valid token: step-up, scopes, permissions and conditions.

use crate::config::Route;
use crate::json::Value;
use crate::rejection::Code;
use crate::time::Time;
use crate::token::{Scopes, Token, relative, shown};
use crate::trace::{Trace, compared, listed, quoted};

/// RFC 9470 §3.
pub fn check_step_up(
    route: &Route,
    token: &Token,
    now: Time,
    trace: &mut Trace,
) -> Result<(), Code> {
    let claims = token.claims.all();
    let code = Code::InsufficientUserAuthentication;
    if !route.acr_values.is_empty() {
        let acr = claims.get_str("acr");
        let is_enough = route.acr_values.iter().any(|wanted| Some(wanted.as_str()) == acr);
        trace.check("sign-in strength", is_enough, code, || {
            compared(shown(claims.get("acr")), listed(&route.acr_values)).of_claim("acr")
        })?;
    }
    if let Some(max_age) = route.max_age.map(|age| age.as_secs_f64()) {
        let (signed_in_at, now) = (claims.get("auth_time").and_then(Value::as_f64), now.seconds());
        // A time far ahead, such as one in milliseconds, would otherwise count as fresh for ever.
        let latest = token.claims.expires_at.unwrap_or(now).max(now + max_age);
        let is_recent = signed_in_at.is_some_and(|time| now - time <= max_age && time <= latest);
        trace.check("sign-in age", is_recent, code, || {
            let found = signed_in_at.map_or_else(|| quoted(None), |time| relative(time, now));
            compared(found, format!("at most {max_age} s ago")).of_claim("auth_time")
        })?;
    }
    Ok(())
}

/// Fails with the list that the token falls short of, for the challenge.
pub fn check_scopes<'r>(
    route: &'r Route,
    token: &Token,
    trace: &mut Trace,
) -> Result<(), &'r [String]> {
    let has_scope = |scope: &String| token.scopes.include(scope);
    let permissions = || token.claims.all().get("permissions").into_iter().flat_map(Scopes::words);
    let has_permission = |wanted: &String| permissions().any(|own| own == wanted);
    let demands = [
        ("scopes", "all of", &route.scopes, route.scopes.iter().all(has_scope)),
        ("any scope", "one of", &route.any_scopes, route.any_scopes.iter().any(has_scope)),
        ("permissions", "all of", &route.permissions, route.permissions.iter().all(has_permission)),
    ];
    demands.into_iter().filter(|(_, _, wanted, _)| !wanted.is_empty()).try_for_each(
        |(name, how_many, wanted, is_met)| {
            let outcome = trace.check(name, is_met, Code::InsufficientScope, || {
                let found = match name {
                    "permissions" => listed(permissions()),
                    _ => listed(token.scopes.granted().split_terminator(' ')),
                };
                compared(found, format!("{how_many} {}", listed(wanted)))
            });
            outcome.map_err(|_| wanted.as_slice())
        },
    )
}

/// `parameters` has, for each condition, the value of the `{name}` that it compares.
pub fn check_conditions(
    route: &Route,
    parameters: &[Option<Vec<u8>>],
    token: &Token,
    trace: &mut Trace,
) -> Result<(), Code> {
    let claims = token.claims.all();
    route.conditions.iter().enumerate().try_for_each(|(position, condition)| {
        let parameter = parameters.get(position).and_then(Option::as_deref);
        trace.check(
            "route condition",
            condition.holds(claims, parameter),
            Code::AccessDenied,
            || {
                let value = parameter
                    .map(|value| format!(", which is {:?}", String::from_utf8_lossy(value)));
                let expected = format!("{}{}", condition.written, value.unwrap_or_default());
                compared(shown(condition.claim.find(claims)), expected)
                    .of_claim(condition.claim.as_ref())
            },
        )
    })
}
