//! Several workers on one store, driven as Envoy drives them, under a clock that the test moves.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::{Value, json};
use tokengate::internals::{
    Action, Call, CallId, CallOutcome, Config, Engine, Host, MemoryStore, Request, RequestId, Time,
    Trace, Verdict, Watch,
};

use super::counters::Counters;
use super::hub::{HUB, Hub};
use super::idp::Idp;
use super::{Get, SECOND, START, Signer, provider, with};

const WORKERS: usize = 4;

/// How a request ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// `ok`, or the refusal's code.
    pub code: &'static str,
    /// The reply's, or those of the request that the backend gets.
    pub headers: Vec<(String, String)>,
}

impl Outcome {
    fn new(request: Get, verdict: Verdict) -> Outcome {
        let (mut headers, code) = (request.0, verdict.code());
        match verdict.action {
            Action::Reply(reply) => {
                headers = reply
                    .headers
                    .into_iter()
                    .map(|(name, value)| (name.to_owned(), value))
                    .collect();
            }
            Action::Forward(edits) => {
                let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).unwrap();
                headers.retain(|(name, _)| !edits.removed.contains(name));
                if let Some(target) = &edits.target {
                    headers[0].1 = text(target);
                }
                edits.for_each_added(|name, value| headers.push((name.to_owned(), text(value))));
            }
        }
        Outcome { code: code.map_or("ok", |code| code.name()), headers }
    }

    pub fn header(&self, wanted: &str) -> Option<&str> {
        self.headers.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
    }
}

struct Flight {
    worker: usize,
    call: CallId,
    arrives_at: u64,
    outcome: CallOutcome,
}

pub struct Gateway {
    /// In milliseconds since the epoch.
    pub now: u64,
    pub idp: Idp,
    pub hub: Hub,
    pub counters: Counters,
    /// A worker that neither ticks nor hears of its calls.
    pub frozen: Option<usize>,
    config: Arc<Config>,
    store: MemoryStore,
    workers: Vec<Engine>,
    flights: Vec<Flight>,
    /// The worker, and when the call started.
    hub_calls: Vec<(usize, CallId, Call, u64)>,
    watches: BTreeMap<RequestId, (usize, Watch)>,
    engines_made: u64,
    waiting: BTreeMap<RequestId, (usize, Get)>,
    outcomes: BTreeMap<RequestId, Outcome>,
    last_request: RequestId,
}

impl Gateway {
    /// A gateway that has not ticked yet.
    pub fn new(config: impl ToString) -> Gateway {
        let mut gateway = Gateway {
            now: START * SECOND,
            idp: Idp::new(),
            hub: Hub::new(),
            counters: Counters::default(),
            frozen: None,
            config: Arc::new(Config::load(config.to_string().as_bytes(), &|_| None).unwrap()),
            store: MemoryStore::default(),
            workers: Vec::new(),
            flights: Vec::new(),
            hub_calls: Vec::new(),
            watches: BTreeMap::new(),
            engines_made: 0,
            waiting: BTreeMap::new(),
            outcomes: BTreeMap::new(),
            last_request: 0,
        };
        gateway.workers = (0..WORKERS).map(|_| gateway.new_worker()).collect();
        gateway
    }

    /// With one provider, which has these settings and publishes this key.
    pub fn fetching(signer: &Signer, settings: Value) -> Gateway {
        let mut gateway = Gateway::new(json!({"providers": provider(settings)}));
        gateway.idp.publish(&[signer]);
        gateway
    }

    /// With these top-level settings, and one provider that has this key inline.
    pub fn inline(signer: &Signer, settings: Value) -> Gateway {
        let provider = provider(json!({"jwks": {"keys": [signer.jwk()]}}));
        Gateway::new(with(json!({"providers": provider}), settings))
    }

    /// Replaces a worker with a new one, as a reload does.
    pub fn restart(&mut self, worker: usize) {
        self.workers[worker] = self.new_worker();
        self.flights.retain(|flight| flight.worker != worker);
        self.hub_calls.retain(|call| call.0 != worker);
    }

    /// The same, with another configuration beside that of the other workers.
    pub fn restart_with(&mut self, worker: usize, config: Value) {
        let other = Arc::new(Config::load(config.to_string().as_bytes(), &|_| None).unwrap());
        let usual = std::mem::replace(&mut self.config, other);
        self.restart(worker);
        self.config = usual;
    }

    /// The workers that have a call to the hub open.
    pub fn hub_callers(&self) -> Vec<usize> {
        self.hub_calls.iter().map(|call| call.0).collect()
    }

    /// Why a forwarded request's stream must end now, or `open`.
    pub fn stream_state(&mut self, id: RequestId) -> &'static str {
        let end = |(worker, watch): &(usize, Watch)| {
            self.workers[*worker].must_end(watch, Time(self.now))
        };
        self.watches.get(&id).and_then(end).map_or("open", |code| code.name())
    }

    /// Gives a request to one worker, and lets no time pass.
    pub fn send(&mut self, worker: usize, request: &Get) -> RequestId {
        self.last_request += 1;
        self.present(worker, self.last_request, request.clone());
        self.serve(worker);
        self.last_request
    }

    /// Gives a copy to every worker.
    pub fn send_to_all(&mut self, request: &Get) -> Vec<RequestId> {
        (0..WORKERS).map(|worker| self.send(worker, request)).collect()
    }

    pub fn hang_up(&mut self, id: RequestId) {
        let (worker, _) = self.waiting.remove(&id).unwrap();
        self.workers[worker].forget(id);
    }

    /// The request's code so far, or `waits`.
    pub fn state(&self, id: RequestId) -> &'static str {
        self.outcomes.get(&id).map_or("waits", |outcome| outcome.code)
    }

    /// The state that all of the requests are in.
    #[track_caller]
    pub fn common_state(&self, ids: &[RequestId]) -> &'static str {
        let mut states: Vec<_> = ids.iter().map(|&id| self.state(id)).collect();
        states.dedup();
        assert_eq!(states.len(), 1, "the requests differ: {states:?}");
        states[0]
    }

    /// Sends a request to the first worker, and lets as much time pass as it needs.
    pub fn ask(&mut self, request: &Get) -> Outcome {
        let id = self.send(0, request);
        self.settle();
        self.outcomes.remove(&id).unwrap()
    }

    /// The code that every worker gives, in as much time as they need.
    #[track_caller]
    pub fn verdict(&mut self, request: &Get) -> &'static str {
        let ids = self.send_to_all(request);
        self.settle();
        self.common_state(&ids)
    }

    /// The code that every worker gives with no time passing, or `waits`.
    #[track_caller]
    pub fn at_once(&mut self, request: &Get) -> &'static str {
        let ids = self.send_to_all(request);
        self.common_state(&ids)
    }

    /// Runs until no request waits, and says how many milliseconds that took.
    pub fn settle(&mut self) -> u64 {
        let began = self.now;
        while !self.waiting.is_empty() {
            assert!(self.now - began < 60 * SECOND, "a request is stranded");
            self.run_for(10);
        }
        self.now - began
    }

    pub fn run_for(&mut self, milliseconds: u64) {
        let end = self.now + milliseconds;
        loop {
            for worker in 0..WORKERS {
                if self.frozen != Some(worker) {
                    self.serve(worker);
                    self.workers[worker].tick(Time(self.now));
                    self.serve(worker);
                }
            }
            if self.now == end {
                return;
            }
            let ticks =
                self.workers.iter().map(|each| self.now + each.tick_period().as_millis() as u64);
            let arrivals =
                self.flights.iter().map(|flight| flight.arrives_at).filter(|&at| at > self.now);
            self.now = ticks.chain(arrivals).fold(end, u64::min);
        }
    }

    /// Runs until this many milliseconds after the start.
    pub fn run_until(&mut self, milliseconds: u64) {
        self.run_for(START * SECOND + milliseconds - self.now);
    }

    fn new_worker(&mut self) -> Engine {
        self.engines_made += 1;
        let (store, metrics) = (Box::new(self.store.clone()), Box::new(self.counters.clone()));
        let host = Host { store, metrics, signatures: None, seed: self.engines_made };
        Engine::new(Arc::clone(&self.config), host)
    }

    fn present(&mut self, worker: usize, id: RequestId, request: Get) {
        let headers = request.headers();
        let (head, now) = (Request::new(&headers, &|| None), Time(self.now));
        if let Some(verdict) = self.workers[worker].decide(id, &head, now, &mut Trace::default()) {
            self.watches.extend(verdict.watch.clone().map(|watch| (id, (worker, watch))));
            self.outcomes.insert(id, Outcome::new(request, verdict));
        } else {
            self.waiting.insert(id, (worker, request));
        }
    }

    /// Makes a worker's calls, delivers those that have ended, and resumes its requests.
    fn serve(&mut self, worker: usize) {
        let now = self.now;
        loop {
            while let Some(id) = self.workers[worker].next_ready() {
                let (_, request) =
                    self.waiting.remove(&id).expect("only a waiting request is resumed");
                self.present(worker, id, request);
            }
            for (call, content) in self.workers[worker].take_calls(Time(now)) {
                if content.url.origin() == HUB {
                    self.hub_calls.push((worker, call, content, now));
                    continue;
                }
                let taken = self.idp.take(&content, now);
                self.flights.extend(taken.map(|(arrives_at, outcome)| Flight {
                    worker,
                    call,
                    arrives_at,
                    outcome,
                }));
            }
            let mut own_calls =
                self.hub_calls.iter().enumerate().filter(|(_, call)| call.0 == worker);
            let answered = own_calls.find_map(|(place, (.., call, started))| {
                Some((place, self.hub.answer(call, now.saturating_sub(*started))?))
            });
            if let Some((place, outcome)) = answered {
                self.workers[worker].finish_call(
                    self.hub_calls.remove(place).1,
                    &outcome,
                    Time(now),
                );
                continue;
            }
            let has_arrived = |flight: &Flight| flight.worker == worker && flight.arrives_at <= now;
            let Some(place) = self.flights.iter().position(has_arrived) else { return };
            let Flight { call, outcome, .. } = self.flights.remove(place);
            self.workers[worker].finish_call(call, &outcome, Time(now));
        }
    }
}
