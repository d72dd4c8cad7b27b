//! An identity provider that answers the engine's calls without a network.

use std::collections::HashMap;

use serde_json::{Value, json};
use tokengate::internals::{Call, CallError, CallOutcome, Response};

use super::Signer;

pub const DISCOVERY: &str = "/.well-known/openid-configuration";
pub const KEYS: &str = "/keys";
pub const INTROSPECTION: &str = "/introspect";
pub const USERINFO: &str = "/userinfo";

#[derive(Clone, Debug)]
pub enum Trouble {
    Status(u16),
    /// A 200 with this body.
    Body(&'static str),
    Error(CallError),
    /// No response: the driver reports a time-out.
    Silence,
    /// Not even the driver reports anything.
    Lost,
}

pub struct Idp {
    keys: Vec<Value>,
    pub keys_path: &'static str,
    pub cache_control: &'static str,
    pub retry_after: &'static str,
    /// What it says of each active token.
    pub answers: HashMap<String, Value>,
    /// In milliseconds.
    pub latency: u64,
    pub trouble: Option<Trouble>,
    /// Only calls whose URL holds this have the trouble.
    pub troubled_urls: &'static str,
    /// The time and path of each call.
    log: Vec<(u64, String)>,
}

impl Idp {
    pub fn new() -> Idp {
        Idp {
            keys: Vec::new(),
            keys_path: KEYS,
            cache_control: "",
            retry_after: "",
            answers: HashMap::new(),
            latency: 50,
            trouble: None,
            troubled_urls: "",
            log: Vec::new(),
        }
    }

    pub fn publish(&mut self, signers: &[&Signer]) {
        self.keys = signers.iter().map(|signer| signer.jwk()).collect();
    }

    /// When the path was called, in milliseconds from the start.
    pub fn times(&self, path: &str) -> Vec<u64> {
        let calls = self.log.iter().filter(|(_, called)| called == path);
        calls.map(|(time, _)| time.saturating_sub(super::START * super::SECOND)).collect()
    }

    pub fn calls(&self, path: &str) -> usize {
        self.times(path).len()
    }

    /// The outcome, as of the moment of the call, and the time at which it arrives.
    pub fn take(&mut self, call: &Call, now: u64) -> Option<(u64, CallOutcome)> {
        self.log.push((now, call.url.path.clone()));
        let timeout = call.timeout.as_millis() as u64;
        let timed_out = Some((now + timeout, Err(CallError::Broken("timed out".to_owned()))));
        let trouble =
            self.trouble.clone().filter(|_| call.url.to_string().contains(self.troubled_urls));
        let (status, body) = match trouble {
            Some(Trouble::Lost) => return None,
            Some(Trouble::Silence) => return timed_out,
            Some(Trouble::Error(error)) => return Some((now, Err(error))),
            _ if self.latency > timeout => return timed_out,
            Some(Trouble::Status(status)) => (status, self.respond(call).1),
            Some(Trouble::Body(body)) => (200, body.to_owned()),
            None => self.respond(call),
        };
        let response = Response {
            status,
            cache_control: self.cache_control.to_owned(),
            retry_after: self.retry_after.to_owned(),
            body: body.into(),
        };
        Some((now + self.latency, Ok(response)))
    }

    fn respond(&self, call: &Call) -> (u16, String) {
        let origin = call.url.origin();
        let body = match call.url.path.as_str() {
            DISCOVERY => json!({
                "issuer": origin,
                "jwks_uri": format!("{origin}{}", self.keys_path),
                "introspection_endpoint": format!("{origin}{INTROSPECTION}"),
                "userinfo_endpoint": format!("{origin}{USERINFO}"),
            }),
            INTROSPECTION => {
                let form = str::from_utf8(call.body.as_ref().unwrap()).unwrap();
                let token = form.split('&').find_map(|field| field.strip_prefix("token=")).unwrap();
                match self.answers.get(token) {
                    Some(answer) => super::with(answer.clone(), json!({"active": true})),
                    None => json!({"active": false}),
                }
            }
            USERINFO => {
                let token =
                    call.headers.iter().find_map(|(_, value)| value.strip_prefix("Bearer "));
                let Some(answer) = self.answers.get(token.unwrap()) else {
                    return (401, String::new());
                };
                answer.clone()
            }
            path if path == self.keys_path => json!({"keys": self.keys}),
            _ => return (404, String::new()),
        };
        (200, body.to_string())
    }
}
