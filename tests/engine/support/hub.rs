//! A hub that answers the engine's calls without a network.

use std::collections::HashMap;

use tokengate::internals::protocol::*;
use tokengate::internals::{Call, CallError, CallOutcome, Response};

use super::{ISSUER, SECOND, Trouble};

pub const HUB: &str = "https://hub.example";
pub const HUB_SECRET: &str = "a secret for the gateways";

pub struct Hub {
    /// Each entry with its tag.
    pub log: Vec<(u64, Entry)>,
    pub page_entries: usize,
    pub retention_seconds: u32,
    pub trouble: Option<Trouble>,
    /// So many calls to spend proofs take effect, and then lose their answers.
    pub lost_answers: usize,
    pub proofs: HashMap<[u8; 16], [u8; 8]>,
    /// Calls that it has answered.
    pub polls: usize,
    pub spendings: usize,
    last_tag: u64,
}

impl Hub {
    pub fn new() -> Hub {
        Hub {
            log: Vec::new(),
            page_entries: PAGE_ENTRIES,
            retention_seconds: 172_800,
            trouble: None,
            lost_answers: 0,
            proofs: HashMap::new(),
            polls: 0,
            spendings: 0,
            last_tag: 0,
        }
    }

    /// `now` is in milliseconds.
    pub fn revoke(&mut self, kind: Kind, id: &str, now: u64) {
        self.revoke_under(ISSUER, kind, id, now);
    }

    pub fn revoke_under(&mut self, issuer: &str, kind: Kind, id: &str, now: u64) {
        let (digest, at) = (Digest::of(issuer, kind, id), (now / SECOND) as u32);
        let kept_until = at + self.retention_seconds;
        self.last_tag += 1;
        self.log.push((self.last_tag, Entry { digest, at, kept_until, source: Source::Logout }));
    }

    /// The outcome of a call that has been open for so many milliseconds, if it ends now.
    pub fn answer(&mut self, call: &Call, open_for: u64) -> Option<CallOutcome> {
        let secret = ("authorization", authorization(HUB_SECRET.as_bytes()));
        let (status, body) = match self.trouble.clone() {
            _ if open_for >= call.timeout.as_millis() as u64 => {
                return Some(Err(CallError::Broken("timed out".to_owned())));
            }
            Some(Trouble::Lost | Trouble::Silence) => return None,
            Some(Trouble::Error(error)) => return Some(Err(error)),
            _ if open_for == 0 => return None,
            Some(Trouble::Status(status)) => (status, Vec::new()),
            Some(Trouble::Body(body)) => (200, body.into()),
            None if !call.headers.contains(&secret) => (401, Vec::new()),
            None if call.url.path == PROOFS_PATH => self.spend(call.body.as_ref().unwrap()),
            None => (200, self.page(call.url.query.as_ref().unwrap(), open_for)?.encode()),
        };
        Some(Ok(Response {
            status,
            cache_control: String::new(),
            retry_after: String::new(),
            body,
        }))
    }

    fn page(&mut self, query: &str, open_for: u64) -> Option<Page> {
        let (after, wait) = query.strip_prefix("after=").unwrap().split_once("&wait_ms=").unwrap();
        let start = self.log.iter().position(|(tag, _)| tag.to_string() == after).map(|at| at + 1);
        let rest = &self.log[start.unwrap_or(0)..];
        if rest.is_empty() && open_for < wait.parse().unwrap() {
            return None;
        }
        self.polls += 1;
        let page = &rest[..rest.len().min(self.page_entries)];
        let next = page.last().or(self.log.last()).map(|(tag, _)| tag.to_string());
        Some(Page {
            next: Cursor::new(&next.unwrap_or_default()).unwrap(),
            is_last: page.len() == rest.len(),
            pause: USUAL_PAUSE,
            retention_seconds: self.retention_seconds,
            entries: page.iter().map(|(_, entry)| *entry).collect(),
        })
    }

    fn spend(&mut self, body: &[u8]) -> (u16, Vec<u8>) {
        self.spendings += 1;
        let spend = |Spend { proof, spender, .. }| {
            let is_theirs = *self.proofs.entry(proof).or_insert(spender) == spender;
            if is_theirs { Spent::Now } else { Spent::Before }
        };
        let outcomes: Vec<Spent> =
            Spend::decode_all(body).unwrap().into_iter().map(spend).collect();
        if self.lost_answers > 0 {
            self.lost_answers -= 1;
            return (503, Vec::new());
        }
        (200, Spent::encode_all(&outcomes))
    }
}
