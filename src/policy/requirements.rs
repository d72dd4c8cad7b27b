//! What a route demands of a valid token: step-up, scopes, permissions and conditions.

use super::router::Selection;
use crate::config::{Demands, Route};
use crate::json::Value;
use crate::rejection::{Code, Rejection};
use crate::time::Time;
use crate::token::{Scopes, Token};
use crate::trace::{Check, Trace, either, listed, moment, shown, span, text};

const ACR: Check = Check::new("sign-in strength", Code::InsufficientUserAuthentication).of("acr");
const AUTH_TIME: Check =
    Check::new("sign-in age", Code::InsufficientUserAuthentication).of("auth_time");
const SCOPES: Check = Check::new("scopes", Code::InsufficientScope);
const ANY_SCOPE: Check = Check::new("any scope", Code::InsufficientScope);
const PERMISSIONS: Check = Check::new("permissions", Code::InsufficientScope);
const CONDITION: Check = Check::new("route condition", Code::AccessDenied);
const ANY_OF: Check = Check::new("any_of", Code::AccessDenied);

type Checked = Result<(), Rejection>;

/// A valid token on a route.
pub struct RouteChecks<'a> {
    pub route: &'a Route,
    /// Has the path's parameters.
    pub selection: Option<&'a Selection<'a>>,
    pub token: &'a Token,
    pub now: Time,
}

impl<'a> RouteChecks<'a> {
    /// The first failure is the answer.
    pub fn run(&self, trace: &mut Trace) -> Checked {
        self.acr(trace)?;
        self.auth_time(trace)?;
        self.scopes(&self.route.demands, trace)?;
        self.conditions(&self.route.demands, trace)?;
        self.any_of(trace)
    }

    /// RFC 9470 §3.
    fn acr(&self, trace: &mut Trace) -> Checked {
        let wanted = &self.route.acr_values;
        if wanted.is_empty() {
            return Ok(());
        }
        let acr = self.token.claims.all().get("acr");
        let is_enough =
            wanted.iter().any(|each| Some(each.as_str()) == acr.and_then(Value::as_str));
        trace.require(ACR, is_enough, shown(acr), listed(wanted))
    }

    fn auth_time(&self, trace: &mut Trace) -> Checked {
        let Some(max_age) = self.route.max_age.map(|age| age.as_secs_f64()) else { return Ok(()) };
        let (claims, now) = (&self.token.claims, self.now.seconds());
        let time = claims.all().get("auth_time").and_then(Value::as_f64);
        // A time far ahead, such as one in milliseconds, would otherwise count as fresh for ever.
        let latest = claims.expires_at.unwrap_or(now).max(now + max_age);
        let is_recent = time.is_some_and(|time| now - time <= max_age && time <= latest);
        let found = either(time.map(|time| moment(time, self.now)), "none");
        trace.require(AUTH_TIME, is_recent, found, format_args!("at most {} ago", span(max_age)))
    }

    fn scopes(&self, demands: &Demands, trace: &mut Trace) -> Checked {
        let Demands { scopes, any_scopes, permissions, .. } = demands;
        let has = |scope: &String| self.token.scopes.include(scope);
        let granted = listed(self.token.scopes.granted().split_terminator(' '));
        if !scopes.is_empty() {
            let expected = format_args!("all of {}", listed(scopes));
            trace.require(SCOPES, scopes.iter().all(has), &granted, expected)?;
        }
        if !any_scopes.is_empty() {
            let expected = format_args!("one of {}", listed(any_scopes));
            trace.require(ANY_SCOPE, any_scopes.iter().any(has), &granted, expected)?;
        }
        if !permissions.is_empty() {
            let held =
                self.token.claims.all().get("permissions").into_iter().flat_map(Scopes::words);
            let passed = permissions.iter().all(|wanted| held.clone().any(|own| own == wanted));
            let expected = format_args!("all of {}", listed(permissions));
            trace.require(PERMISSIONS, passed, listed(held), expected)?;
        }
        Ok(())
    }

    fn conditions(&self, demands: &Demands, trace: &mut Trace) -> Checked {
        let claims = self.token.claims.all();
        for condition in &demands.conditions {
            let parameter = self.selection.and_then(|selection| selection.parameter(condition));
            let (check, found) =
                (CONDITION.of(condition.claim.as_ref()), condition.claim.find(claims));
            let (written, value) = (&condition.written, text(parameter));
            let with_value = format_args!("{written}, which is {value}");
            let expected = either(parameter.and(Some(with_value)), written);
            trace.require(check, condition.holds(claims, parameter), shown(found), expected)?;
        }
        Ok(())
    }

    /// It is `insufficient_scope` if more scopes would do, so that the client asks for them.
    fn any_of(&self, trace: &mut Trace) -> Checked {
        if self.route.any_of.is_empty() {
            return Ok(());
        }
        let Some((index, nearest)) = self.nearest_alternative() else {
            return Err(trace.reject(ANY_OF, "a token that meets none", "one of the alternatives"));
        };
        self.scopes(nearest, trace)?;
        self.conditions(nearest, trace)?;
        trace.pass(
            ANY_OF,
            format_args!("a token that meets any_of[{index}]"),
            "one of the alternatives",
        );
        Ok(())
    }

    /// The first that the token meets, or else the first that it would meet with more scopes.
    fn nearest_alternative(&self) -> Option<(usize, &'a Demands)> {
        let is_in_reach = |(_, demands): &(usize, &Demands)| {
            (demands.providers.is_empty() || demands.providers.contains(&self.token.provider))
                && self.conditions(demands, &mut Trace::default()).is_ok()
        };
        let mut in_reach = self.route.any_of.iter().enumerate().filter(is_in_reach);
        let is_met =
            |(_, demands): &(usize, &Demands)| self.scopes(demands, &mut Trace::default()).is_ok();
        in_reach.clone().find(is_met).or_else(|| in_reach.next())
    }
}

/// Scopes that are enough for a route, for a client to ask for. Of several that would each do it
/// names one, since a provider may refuse a request for more than the client may have.
pub fn sufficient_scopes<'a>(
    selection: &'a Selection<'a>,
    token: Option<&'a Token>,
    now: Time,
) -> Vec<&'a str> {
    let route = selection.route;
    let alternative = match token {
        Some(token) => {
            let checks = RouteChecks { route, selection: Some(selection), token, now };
            checks.nearest_alternative().map(|(_, demands)| demands)
        }
        None => route.any_of.iter().min_by_key(|each| each.conditions.len() + each.providers.len()),
    };
    let mut all: Vec<&str> = Vec::new();
    for Demands { scopes, any_scopes, permissions, .. } in
        [&route.demands].into_iter().chain(alternative)
    {
        let is_had = |scope: &&String| {
            scopes.contains(scope) || token.is_some_and(|token| token.scopes.include(scope))
        };
        let one = any_scopes.iter().find(is_had).or(any_scopes.first());
        for scope in scopes.iter().chain(one).chain(permissions) {
            all.extend((!all.contains(&scope.as_str())).then_some(scope.as_str()));
        }
    }
    all
}
