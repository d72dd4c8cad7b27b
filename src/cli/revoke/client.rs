//! The calls to the hub's admin route.

use std::time::Duration;

use crate::cli::hub::record::{ADMIN_PATH, ADMIN_SECRET_VARIABLE, Listing, Order, admin_secret};
use crate::config::Hub;
use crate::fleet::protocol::authorization;
use crate::host::Call;
use crate::library::http;
use crate::url::Url;

/// Longer than the hub waits for its store, so that its own reason arrives.
const TIMEOUT: Duration = Duration::from_secs(15);

pub struct Client {
    http: http::Client,
    base: String,
    authorization: String,
}

impl Client {
    pub fn new(hub: &Hub) -> Result<Client, String> {
        let secret = admin_secret()?;
        let secret =
            secret.ok_or_else(|| format!("set {ADMIN_SECRET_VARIABLE}, as for the hub"))?;
        Ok(Client {
            http: http::Client::default(),
            base: hub.url.origin() + hub.url.path.trim_end_matches('/'),
            authorization: authorization(secret.as_bytes()),
        })
    }

    /// Succeeds once the hub has stored them.
    pub fn revoke(&self, orders: &[Order]) -> Result<(), String> {
        let body = serde_json::to_vec(orders).map_err(|error| error.to_string())?;
        let answer = self.call("", Some(body))?;
        // Some other server's 200 must not pass for a revocation.
        let stored = serde_json::from_slice::<serde_json::Value>(&answer).ok();
        match stored.and_then(|answer| answer.get("revoked")?.as_u64()) {
            Some(count) if count == orders.len() as u64 => Ok(()),
            _ => Err(self.not_a_hub()),
        }
    }

    pub fn list(&self, from: Option<&str>) -> Result<Listing, String> {
        let query = from.map(|from| format!("?from={from}")).unwrap_or_default();
        serde_json::from_slice(&self.call(&query, None)?).map_err(|_| self.not_a_hub())
    }

    fn call(&self, query: &str, body: Option<Vec<u8>>) -> Result<Vec<u8>, String> {
        let base = &self.base;
        let url =
            Url::parse(&format!("{base}{ADMIN_PATH}{query}")).map_err(|_| self.not_a_hub())?;
        let mut call = Call::get(url, String::new(), TIMEOUT);
        call.headers.push(("authorization", self.authorization.clone()));
        call.headers.extend(body.as_ref().map(|_| ("content-type", "application/json".to_owned())));
        call.body = body;
        let response = self.http.perform(&call);
        let response =
            response.map_err(|error| format!("no answer from the hub at {base}: {error}"))?;
        if response.status == 200 {
            return Ok(response.body);
        }
        let refusal = serde_json::from_slice::<serde_json::Value>(&response.body).ok();
        let reason =
            refusal.as_ref().and_then(|refusal| refusal.get("error_description")?.as_str());
        let reason = reason.unwrap_or("is hub.url right?");
        Err(format!("the hub at {base} answered {}: {reason}", response.status))
    }

    fn not_a_hub(&self) -> String {
        format!("{} does not answer as a tokengate hub does: is hub.url right?", self.base)
    }
}
