//! A worker that stalls in the middle of sharing its keys, while another takes its lease over.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};

use serde_json::json;
use tokengate::Code;
use tokengate::internals::{
    CallId, CallOutcome, Config, Engine, Host, MemoryStore, Request, Response, SharedStore, Time,
    Trace,
};

use crate::support::*;

const BEGINNING: Time = Time(START * SECOND);
const AFTER_THE_LEASE: Time = Time((START + 7) * SECOND);

/// Runs `meanwhile` just before the operation at which the countdown is zero.
struct Stalling {
    store: MemoryStore,
    countdown: Arc<AtomicIsize>,
    meanwhile: Box<dyn Fn() + Send>,
}

impl Stalling {
    fn store(&self) -> &MemoryStore {
        if self.countdown.fetch_sub(1, Relaxed) == 0 {
            (self.meanwhile)();
        }
        &self.store
    }
}

impl SharedStore for Stalling {
    fn read(&self, key: &str) -> Option<(Vec<u8>, u32)> {
        self.store().read(key)
    }

    fn swap(&self, key: &str, version: Option<u32>, value: &[u8]) -> bool {
        self.store().swap(key, version, value)
    }
}

fn worker(host: Host) -> Engine {
    let config = json!({"providers": provider(json!({"jwks_uri": "https://idp.example/keys"}))});
    Engine::new(Arc::new(Config::load(config.to_string().as_bytes(), &|_| None).unwrap()), host)
}

fn start_fetch(worker: &mut Engine, now: Time) -> Option<CallId> {
    worker.tick(now);
    worker.take_calls(now).pop().map(|(id, _)| id)
}

fn publishing(key: &Signer) -> CallOutcome {
    let body = json!({"keys": [key.jwk()]}).to_string().into();
    Ok(Response { status: 200, retry_after: String::new(), cache_control: String::new(), body })
}

/// `None`: the request has to wait.
fn decide(worker: &mut Engine, key: &Signer) -> Option<Option<Code>> {
    let request = key.bearer(json!({}));
    let headers = request.headers();
    let verdict =
        worker.decide(1, &Request::new(&headers, &|| None), AFTER_THE_LEASE, &mut Trace::default());
    verdict.map(|verdict| verdict.code())
}

#[test]
fn wherever_it_stalls_its_old_keys_do_not_replace_newer_ones() {
    let (old, new) = (Signer::named("old"), Signer::named("new"));
    let mut takeovers = 0;
    for stalls_at in 0..20 {
        let (store, was_taken_over) = (MemoryStore::default(), Arc::new(AtomicBool::new(false)));
        let (shared, answer, flag) = (store.clone(), publishing(&new), Arc::clone(&was_taken_over));
        let meanwhile = Box::new(move || {
            let mut successor = worker(shared.host());
            if let Some(call) = start_fetch(&mut successor, AFTER_THE_LEASE) {
                successor.finish_call(call, &answer, AFTER_THE_LEASE);
                flag.store(true, Relaxed);
            }
        });
        let countdown = Arc::new(AtomicIsize::new(-1));
        let stalling =
            Stalling { store: store.clone(), countdown: Arc::clone(&countdown), meanwhile };
        let mut stalled = worker(Host { store: Box::new(stalling), ..store.host() });
        let call = start_fetch(&mut stalled, BEGINNING).unwrap();
        countdown.store(stalls_at, Relaxed);
        stalled.finish_call(call, &publishing(&old), BEGINNING);
        if !was_taken_over.load(Relaxed) {
            continue;
        }
        takeovers += 1;
        for mut worker in [stalled, worker(store.host())] {
            assert_eq!(decide(&mut worker, &new), Some(None), "stalled at {stalls_at}");
            assert_ne!(decide(&mut worker, &old), Some(None), "stalled at {stalls_at}");
        }
    }
    assert!(takeovers >= 4, "only {takeovers} stalls lost the lease");
}
