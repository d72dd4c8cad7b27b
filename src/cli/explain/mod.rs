//! `tokengate explain`: the filter's own engine on one request.

mod advice;
mod arguments;
mod hints;
mod report;
mod request;
mod route_hints;

use std::sync::Arc;
use std::time::SystemTime;

use super::input::{self, Loaded};
use super::session::Session;
use super::{Finding, Outcome, output};
use crate::jose::Jws;
use crate::request::{Header, Request};
use crate::trace::{Detail, Trace};
pub use arguments::Arguments;
use hints::Evidence;
use report::Report;

pub fn run(arguments: &Arguments) -> Outcome {
    if input::is_standard_input(&arguments.config) && arguments.token.as_deref() == Some("-") {
        return Err(
            "the configuration and the token cannot both come from standard input".to_owned()
        );
    }
    let Loaded { mut config, variables, .. } = Loaded::open(&arguments.config)?;
    // A stand-in for an HMAC key would give a verdict that the gateway never would.
    if let Some((name, _)) = variables.iter().find(|(_, is_set)| !is_set) {
        return Err(format!(
            "the configuration needs the environment variable {name}, which is not set"
        ));
    }
    // Explaining a proof must not use it up.
    if let Some(hub) = &mut config.hub {
        hub.replay = false;
    }
    let config = Arc::new(config);
    let token = arguments.token.as_deref().map(input::token).transpose()?;
    let url = request::url(&arguments.url)?;
    let owned = request::headers(arguments, &url, &config, token.as_ref())?;
    let headers: Vec<Header<'_>> =
        owned.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect();
    let request = Request { port: &|| Some(url.port), ..Request::new(&headers, &|| None) };

    let mut session =
        Session::new(Arc::clone(&config), arguments.at.unwrap_or_else(|| SystemTime::now().into()));
    let (verdict, checks) = loop {
        let mut trace = Trace::new(Detail::Everything);
        if let Some(verdict) = session.engine.decide(1, &request, session.now, &mut trace) {
            break (verdict, trace.checks);
        }
        if !session.make_calls() {
            return Err("the engine waits for a call that it never asked for".to_owned());
        }
    };

    let presented = request::token_in(&config, &request);
    let jws = presented.as_deref().and_then(|token| Jws::parse(token).ok());
    let evidence = Evidence {
        config: &config,
        request: &request,
        jws: jws.as_ref(),
        verdict: &verdict,
        checks: &checks,
        now: session.now,
    };
    let assumption =
        route_hints::assumed_origin(&config).filter(|_| arguments.url.starts_with('/'));
    let hints =
        session.take_warnings().into_iter().chain(evidence.hints()).chain(assumption).collect();
    let report = Report { verdict: &verdict, checks: &checks, hints };
    if arguments.json {
        output::print_json(&format!("{:#}", report.json()))
    } else {
        output::print(&report.text())
    }?;
    Ok(if verdict.code().is_none() { Finding::Yes } else { Finding::No })
}
