//! One request: shows it to the engine, and carries the verdict out.

use std::cell::RefCell;
use std::rc::Rc;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::{Action as Flow, MapType};

use super::abi::{self, HeaderBlock};
use super::root::Gate;
use super::services::now;
use crate::config::Config;
use crate::engine::{Action, RequestId, Verdict};
use crate::reply::{Edits, Reply, forged_headers, header_text};
use crate::request::Request;
use crate::trace::Trace;

/// What became of a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Forwarded,
    Answered,
    Waits,
}

/// Decides on the request that is the effective context. Forwarding it is left to the caller.
pub fn present(gate: &mut Gate, id: RequestId) -> Fate {
    let block = HeaderBlock::read(MapType::HttpRequestHeaders);
    let Some(headers) = block.as_ref().and_then(HeaderBlock::headers) else { return fail_closed() };
    let request = Request::new(&headers, &client_certificate);
    let Some(verdict) = gate.engine.decide(id, &request, now(), &mut Trace::default()) else {
        return Fate::Waits;
    };
    if let Some(code) = verdict.code {
        log::debug!("request {id}: {code}");
    }
    if gate.engine.config().forward.filter_state {
        set_filter_state(gate.engine.config(), &verdict);
    }
    match verdict.action {
        Action::Forward(edits) if apply(&edits) => Fate::Forwarded,
        Action::Forward(_) => fail_closed(),
        Action::Reply(reply) => {
            abi::send_reply(&reply);
            Fate::Answered
        }
    }
}

fn fail_closed() -> Fate {
    abi::send_reply(&Reply::internal_error());
    Fate::Answered
}

/// Says whether every edit was made.
fn apply(edits: &Edits) -> bool {
    let map = MapType::HttpRequestHeaders;
    let mut is_whole =
        edits.removed.iter().all(|name| hostcalls::remove_map_value(map, name).is_ok());
    if let Some(target) = &edits.target {
        is_whole &= hostcalls::set_map_value_bytes(map, ":path", Some(target)).is_ok();
    }
    edits.for_each_added(|name, value| {
        is_whole &= hostcalls::add_map_value_bytes(map, name, value).is_ok()
    });
    is_whole
}

fn set_filter_state(config: &Config, verdict: &Verdict) {
    let token = verdict.principal.as_ref().map(|principal| &principal.token);
    let provider = token.and_then(|token| config.providers.get(token.provider));
    let values = [
        ("tokengate.subject", token.and_then(|token| token.claims.subject())),
        ("tokengate.provider", provider.map(|provider| provider.id.as_str())),
        ("tokengate.code", verdict.code.map(|code| code.name())),
    ];
    for (name, value) in values {
        if let Some(value) = value {
            abi::set_filter_state(name, &header_text(value));
        }
    }
}

fn client_certificate() -> Option<[u8; 32]> {
    let hex =
        hostcalls::get_property(vec!["connection", "sha256_peer_certificate_digest"]).ok()??;
    let byte = |digits: &[u8]| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok();
    hex.chunks(2).map(byte).collect::<Option<Vec<u8>>>()?.try_into().ok()
}

pub struct Stream {
    id: RequestId,
    /// Absent only if the host made a stream for a root that has no configuration.
    gate: Option<Rc<RefCell<Gate>>>,
    /// As of the headers' callback. The root may have released a waiting request since.
    fate: Fate,
}

impl Stream {
    pub fn new(id: RequestId, gate: Option<Rc<RefCell<Gate>>>) -> Stream {
        Stream { id, gate, fate: Fate::Answered }
    }

    fn with_gate<T>(&self, use_gate: impl FnOnce(&mut Gate) -> T) -> Option<T> {
        Some(use_gate(&mut *self.gate.as_ref()?.try_borrow_mut().ok()?))
    }

    /// Continuing any part of a request that is still paused would release all of it.
    fn flow(&self) -> Flow {
        match self.fate {
            Fate::Forwarded => Flow::Continue,
            Fate::Waits if self.with_gate(|gate| gate.held.contains(&self.id)) == Some(false) => {
                Flow::Continue
            }
            _ => Flow::Pause,
        }
    }
}

impl Context for Stream {}

impl HttpContext for Stream {
    fn on_http_request_headers(&mut self, _: usize, _: bool) -> Flow {
        let fate = self.with_gate(|gate| {
            let fate = present(gate, self.id);
            if fate == Fate::Waits {
                gate.held.insert(self.id);
                gate.wake_root();
            }
            fate
        });
        self.fate = fate.unwrap_or_else(fail_closed);
        self.flow()
    }

    /// `scripts/optimise-filter.js` turns a pause here into one that does not buffer.
    fn on_http_request_body(&mut self, _: usize, _: bool) -> Flow {
        self.flow()
    }

    /// Some backends merge trailers into the headers.
    fn on_http_request_trailers(&mut self, _: usize) -> Flow {
        let block = HeaderBlock::read(MapType::HttpRequestTrailers);
        let trailers = block.as_ref().and_then(HeaderBlock::headers).unwrap_or_default();
        for name in self
            .with_gate(|gate| forged_headers(gate.engine.config(), &trailers))
            .unwrap_or_default()
        {
            let _ = hostcalls::remove_map_value(MapType::HttpRequestTrailers, &name);
        }
        self.flow()
    }
}

/// The host deletes a stream as soon as it is done, so this takes the place of `on_done`, which
/// would cost every request one more call into the module.
impl Drop for Stream {
    fn drop(&mut self) {
        if self.fate == Fate::Waits {
            self.with_gate(|gate| {
                gate.held.remove(&self.id);
                gate.engine.forget(self.id);
            });
        }
    }
}
