//! The calls to the hub, and why one was of no use.

use std::time::Duration;

use super::protocol::{self, Cursor, Spend};
use crate::config::Hub;
use crate::host::{Call, CallOutcome};
use crate::url::Url;

/// Where the hub is, and the secret that opens it.
#[derive(Clone)]
pub struct Endpoint {
    url: Url,
    cluster: String,
    authorization: String,
}

impl Endpoint {
    pub fn new(hub: &Hub) -> Endpoint {
        let authorization = protocol::authorization(hub.secret.expose().as_ref());
        Endpoint { url: hub.url.clone(), cluster: hub.cluster_name(), authorization }
    }

    /// Tells hubs apart, in the names of shared records.
    pub fn address(&self) -> String {
        format!("{}{} {}", self.url.origin(), self.url.path, self.cluster)
    }

    /// Tells secrets apart. It is as good as the secret, so hash it first.
    pub fn authorization(&self) -> &str {
        &self.authorization
    }

    /// Asks for the page after `cursor`.
    pub fn poll(&self, cursor: &Cursor, wait: Duration, timeout: Duration) -> Call {
        let mut call = self.call(protocol::REVOCATIONS_PATH, timeout);
        call.url.query = Some(format!("after={}&wait_ms={}", cursor.as_str(), wait.as_millis()));
        call
    }

    /// Spends proofs.
    pub fn spend(&self, spends: &[Spend], timeout: Duration) -> Call {
        let mut call = self.call(protocol::PROOFS_PATH, timeout);
        call.headers.push(("content-type", protocol::MEDIA_TYPE.to_owned()));
        call.body = Some(Spend::encode_all(spends));
        call
    }

    fn call(&self, path: &str, timeout: Duration) -> Call {
        let path = format!("{}{path}", self.url.path.trim_end_matches('/'));
        let mut call = Call::get(Url { path, ..self.url.clone() }, self.cluster.clone(), timeout);
        call.headers.retain(|(name, _)| *name != "accept");
        call.headers.push(("accept", protocol::MEDIA_TYPE.to_owned()));
        call.headers.push(("authorization", self.authorization.clone()));
        call
    }
}

/// Reads the hub's answer, or says for the log why there is none.
pub fn read<T>(
    outcome: &CallOutcome,
    decode: impl FnOnce(&[u8]) -> Option<T>,
) -> Result<T, String> {
    let response = outcome.as_ref().map_err(ToString::to_string)?;
    let advice = match response.status {
        200 => {
            let unreadable = || "the answer is cut off, or not from a tokengate hub".to_owned();
            return decode(&response.body).ok_or_else(unreadable);
        }
        401 | 403 => ": hub.secret is not the hub's",
        404 => ": hub.url leads to no hub that speaks version 1",
        502..=504 => ": the hub or its store does not answer",
        _ => "",
    };
    Err(format!("status {}{advice}", response.status))
}
