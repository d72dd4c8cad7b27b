//! One request: shows it to the engine, and carries the verdict out.

use std::cell::RefCell;
use std::rc::Rc;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext};
use proxy_wasm::types::{Action as Flow, MapType};

use super::abi::{self, HeaderBlock};
use super::services::now;
use super::worker::Worker;
use crate::engine::{Action, RequestId};
use crate::reply::{Edits, Reply, forged_trailers};
use crate::request::Request;
use crate::trace::Trace;

/// What became of a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Forwarded,
    Answered,
    Waiting,
}

/// Decides on the request that is the effective context. Forwarding it is left to the caller.
pub fn present(worker: &mut Worker, id: RequestId) -> Status {
    let block = HeaderBlock::read(MapType::HttpRequestHeaders);
    let Some(headers) = block.as_ref().and_then(HeaderBlock::headers) else { return fail_closed() };
    let request = Request {
        port: &destination_port,
        filter_state: &filter_state,
        ..Request::new(&headers, &client_certificate)
    };
    let Some(verdict) = worker.engine.decide(id, &request, now(), &mut Trace::default()) else {
        return Status::Waiting;
    };
    if let Some(rejection) = &verdict.rejection {
        log::debug!("request {id}: {rejection}");
    }
    verdict.for_each_filter_state(worker.engine.config(), abi::set_filter_state);
    if let Some(watch) = verdict.watch {
        worker.watched.insert(id, watch);
    }
    match verdict.action {
        Action::Forward(edits) if apply(&edits) => Status::Forwarded,
        Action::Forward(_) => fail_closed(),
        Action::Reply(reply) => {
            abi::send_reply(&reply);
            Status::Answered
        }
    }
}

fn fail_closed() -> Status {
    abi::send_reply(&Reply::internal_error());
    Status::Answered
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

fn destination_port() -> Option<u16> {
    let port = hostcalls::get_property(vec!["destination", "port"]).ok()??;
    i64::from_le_bytes(port.try_into().ok()?).try_into().ok()
}

fn filter_state(name: &str) -> Option<Vec<u8>> {
    hostcalls::get_property(vec![name]).ok()?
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
    worker: Option<Rc<RefCell<Worker>>>,
    /// As of the headers' callback. The root may have released a waiting request since.
    status: Status,
    /// Whether the worker has anything to forget about it.
    is_known: bool,
}

impl Stream {
    pub fn new(id: RequestId, worker: Option<Rc<RefCell<Worker>>>) -> Stream {
        Stream { id, worker, status: Status::Answered, is_known: false }
    }

    fn with_worker<T>(&self, use_worker: impl FnOnce(&mut Worker) -> T) -> Option<T> {
        Some(use_worker(&mut *self.worker.as_ref()?.try_borrow_mut().ok()?))
    }

    /// Continuing any part of a request that is still paused would release all of it.
    fn flow(&self) -> Flow {
        match self.status {
            Status::Forwarded => Flow::Continue,
            Status::Waiting
                if self.with_worker(|worker| worker.held.contains(&self.id)) == Some(false) =>
            {
                Flow::Continue
            }
            _ => Flow::Pause,
        }
    }
}

impl Context for Stream {}

impl HttpContext for Stream {
    fn on_http_request_headers(&mut self, _: usize, _: bool) -> Flow {
        let outcome = self.with_worker(|worker| {
            let status = present(worker, self.id);
            if status == Status::Waiting {
                worker.held.insert(self.id);
                worker.wake_root();
            }
            (status, status == Status::Waiting || worker.watched.contains_key(&self.id))
        });
        (self.status, self.is_known) = outcome.unwrap_or_else(|| (fail_closed(), false));
        self.flow()
    }

    /// `scripts/optimise-filter.js` turns a pause here into one that does not buffer.
    fn on_http_request_body(&mut self, _: usize, _: bool) -> Flow {
        self.flow()
    }

    fn on_http_request_trailers(&mut self, _: usize) -> Flow {
        let block = HeaderBlock::read(MapType::HttpRequestTrailers);
        let trailers = block.as_ref().and_then(HeaderBlock::headers).unwrap_or_default();
        for name in self
            .with_worker(|worker| forged_trailers(worker.engine.config(), &trailers))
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
        if self.is_known {
            self.with_worker(|worker| worker.forget(self.id));
        }
    }
}
