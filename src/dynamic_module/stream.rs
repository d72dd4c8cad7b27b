//! One request: shows it to its worker's engine, and carries the verdict out.

use std::cell::Cell;
use std::sync::Arc;

use super::abi::{Filter, Flow, HeaderMap};
use super::metadata;
use super::root::Root;
use super::services::now;
use super::worker::{END, READY};
use crate::engine::{Action, RequestId, Verdict};
use crate::reply::{Edits, Reply, forged_trailers, grpc_status};
use crate::request::{Header, Request};
use crate::trace::Trace;

/// Envoy puts this before the wasm module's names. One access log format serves both modules.
const STATE_PREFIX: &str = "wasm.";

pub struct Stream {
    root: Arc<Root>,
    /// The worker that holds it, and under which id.
    held: Cell<Option<(usize, RequestId)>>,
    is_waiting: Cell<bool>,
}

impl Stream {
    pub fn new(root: Arc<Root>) -> Stream {
        Stream { root, held: Cell::new(None), is_waiting: Cell::new(false) }
    }

    pub fn on_headers(&self, filter: Filter) -> Flow {
        self.present(filter).map_or_else(|flow| flow, |_| Flow::Continue)
    }

    pub fn on_scheduled(&self, filter: Filter, event: u64) -> Flow {
        match event {
            END if self.held.get().is_some() => filter.reset("token_ended"),
            _ if !self.is_waiting.take() => {}
            READY => drop(self.present(filter).map(Filter::resume)),
            _ => return Stream::fail(filter),
        }
        Flow::Stop
    }

    pub fn on_trailers(&self, mut filter: Filter) -> Flow {
        let trailers = filter.headers(HeaderMap::Trailers).unwrap_or_default();
        for name in forged_trailers(&self.root.config, &trailers) {
            filter.set_header(HeaderMap::Trailers, &name, None);
        }
        Flow::Continue
    }

    pub fn on_complete(&self) {
        self.is_waiting.set(false);
        if let Some((index, id)) = self.held.take()
            && let Some(mut worker) = self.root.worker(index)
        {
            worker.forget(id);
        }
    }

    pub fn fail(filter: Filter) -> Flow {
        respond(filter, Reply::internal_error())
    }

    /// Gives the filter back if the request may go on.
    fn present(&self, mut filter: Filter) -> Result<Filter, Flow> {
        let verdict = match self.decide(&filter) {
            Some(Some(verdict)) => verdict,
            Some(None) => return Err(Flow::StopAll),
            None => return Err(Stream::fail(filter)),
        };
        if let Some(rejection) = &verdict.rejection {
            log::debug!("refused: {rejection}");
        }
        verdict.for_each_filter_state(&self.root.config, |name, value| {
            filter.set_filter_state(&[STATE_PREFIX, name].concat(), value.as_ref());
        });
        if let Some(settings) = &self.root.config.forward.metadata
            && let (Some(principal), None) = (&verdict.principal, &verdict.rejection)
        {
            metadata::set(&mut filter, settings, principal.token.claims.all());
        }
        match verdict.action {
            Action::Forward(edits) if apply(&mut filter, &edits) => Ok(filter),
            Action::Forward(_) => Err(Stream::fail(filter)),
            Action::Reply(reply) => Err(respond(filter, reply)),
        }
    }

    /// `Some(None)`: the request waits.
    fn decide(&self, filter: &Filter) -> Option<Option<Verdict>> {
        let headers = filter.headers(HeaderMap::Headers)?;
        let certificate = || digest(filter.certificate_digest()?);
        let request = Request {
            port: &|| filter.port()?.try_into().ok(),
            filter_state: &|name| {
                filter.filter_state(&[STATE_PREFIX, name].concat()).map(Vec::from)
            },
            ..Request::new(&headers, &certificate)
        };
        let (index, held) = (filter.worker_index(), self.held.get());
        let mut worker = self.root.worker(index)?;
        let id = held.map_or_else(|| worker.new_id(), |(_, id)| id);
        #[cfg(feature = "internals")]
        assert!(request.values("x-tokengate-panic").next().is_none(), "a test asked for this");
        let mut verdict = worker.engine.decide(id, &request, now(), &mut Trace::default());
        if held.is_some() && verdict.is_some() {
            worker.forget(id);
        }
        let watch = verdict.as_mut().and_then(|verdict| verdict.watch.take());
        let is_held = verdict.is_none() || watch.is_some();
        if is_held {
            worker.hold(id, filter, watch);
        }
        drop(worker);
        self.held.set(is_held.then_some((index, id)));
        self.is_waiting.set(verdict.is_none());
        if verdict.is_none() || held.is_some() {
            self.root.wake();
        }
        Some(verdict)
    }
}

/// Says whether every edit was made.
fn apply(filter: &mut Filter, edits: &Edits) -> bool {
    let mut set = |name: &str, value| filter.set_header(HeaderMap::Headers, name, value);
    let mut is_whole = edits.removed.iter().all(|name| set(name, None))
        && edits.target.as_deref().is_none_or(|target| set(":path", Some(target)));
    let mut is_changed = !edits.removed.is_empty() || edits.target.is_some();
    edits.for_each_added(|name, value| {
        is_whole &= filter.add_header(name, value);
        is_changed = true;
    });
    // Envoy chose a route before this filter ran, perhaps by a forged header.
    if is_changed {
        filter.clear_route_cache();
    }
    is_whole
}

fn respond(filter: Filter, Reply { status, details, mut headers, body }: Reply) -> Flow {
    // Left to itself, Envoy tells a gRPC client that any reply of a dynamic module is OK.
    if filter.headers(HeaderMap::Headers).is_some_and(|request| request.iter().any(says_grpc)) {
        headers.push(("grpc-status", grpc_status(status).to_string()));
    }
    filter.respond(status, &headers, &body, details);
    Flow::Stop
}

/// As Envoy tells gRPC from gRPC-Web.
fn says_grpc((name, value): &Header<'_>) -> bool {
    *name == b"content-type"
        && matches!(value.strip_prefix(b"application/grpc"), Some([] | [b'+', ..]))
}

fn digest(hex: &[u8]) -> Option<[u8; 32]> {
    let byte = |digits: &[u8]| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok();
    hex.chunks(2).map(byte).collect::<Option<Vec<u8>>>()?.try_into().ok()
}
