//! A gateway under a virtual clock, a simulated provider, and keys to sign with.

mod counters;
mod gateway;
mod hub;
mod idp;
pub mod loopback;
pub mod path_model;
mod request;
pub mod rsa;
mod signer;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};
use serde_json::{Value, json};

pub use counters::Counters;
pub use gateway::Gateway;
pub use hub::{HUB, HUB_SECRET};
pub use idp::{DISCOVERY, INTROSPECTION, KEYS, Trouble, USERINFO};
pub use request::Get;
pub use signer::{ALGORITHMS, Signer, base64url};

pub const ISSUER: &str = "https://idp.example";
pub const AUDIENCE: &str = "api";
/// When the virtual clock starts, in seconds since the epoch.
pub const START: u64 = 1_800_000_000;
/// A second on that clock, which counts milliseconds.
pub const SECOND: u64 = 1000;

/// `base` with the members of `changes` set, or removed where they are null.
pub fn with(mut base: Value, changes: Value) -> Value {
    let members = base.as_object_mut().unwrap();
    for (name, value) in changes.as_object().unwrap() {
        match value {
            Value::Null => members.remove(name),
            _ => members.insert(name.clone(), value.clone()),
        };
    }
    base
}

/// Claims that pass for a week from the start, with some changes.
pub fn claims(changes: Value) -> Value {
    with(json!({"iss": ISSUER, "aud": AUDIENCE, "sub": "user", "exp": START + 604_800}), changes)
}

/// The settings for the simulated provider, with some changes.
pub fn provider(changes: Value) -> Value {
    with(json!({"issuer": ISSUER, "audience": AUDIENCE}), changes)
}

/// Checks a property on the same cases in every run.
pub fn for_all<S: Strategy>(cases: u32, inputs: S, holds: impl Fn(S::Value) -> TestCaseResult) {
    let rng_seed = RngSeed::Fixed(9449);
    let config = Config { cases, rng_seed, failure_persistence: None, ..Config::default() };
    if let Err(failure) = TestRunner::new(config).run(&inputs, holds) {
        panic!("{failure}");
    }
}
