//! What the fuzz targets share: a gateway, a signer for it, and the writer of their seeds.

#[path = "../../tests/engine/support/path_model.rs"]
pub mod path_model;

use std::path::Path;
use std::sync::Arc;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;
use tokengate::internals::{
    Action, Config, Detail, Engine, MemoryStore, Request, Time, Trace, Verdict,
};

pub const ISSUER: &str = "https://idp.example";
pub const AUDIENCE: &str = "api";
pub const NOW_SECONDS: u64 = 1_800_000_000;
pub const NOW: Time = Time(NOW_SECONDS * 1000);

/// HMAC is fast enough to sign every input, which takes the fuzzer past the signature check.
const SECRET: [u8; 32] = [7; 32];

pub type Headers = Vec<(String, Vec<u8>)>;

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    base64::Engine::encode(&base64::engine::general_purpose::URL_SAFE_NO_PAD, bytes)
}

/// A provider that accepts what [`sign`] makes.
pub fn provider() -> Value {
    let jwks = json!({"keys": [{"kty": "oct", "k": base64url(SECRET)}]});
    json!({"issuer": ISSUER, "audience": AUDIENCE, "algorithms": "HS256", "jwks": jwks})
}

pub fn sign(header: &[u8], payload: &[u8]) -> String {
    let signed = format!("{}.{}", base64url(header), base64url(payload));
    let tag = Hmac::<Sha256>::new_from_slice(&SECRET).unwrap().chain_update(&signed).finalize();
    format!("{signed}.{}", base64url(tag.into_bytes()))
}

pub fn load(config: &Value) -> Arc<Config> {
    Arc::new(Config::load(config.to_string().as_bytes(), &|_| None).unwrap())
}

pub fn engine(config: &Arc<Config>) -> Engine {
    Engine::new(Arc::clone(config), MemoryStore::default().host())
}

/// `GET https://api.example` with this target and these headers.
pub fn get(target: &[u8], headers: &[(&str, &[u8])]) -> Headers {
    let pseudo: [(&str, &[u8]); 4] = [
        (":method", b"GET"),
        (":scheme", b"https"),
        (":authority", b"api.example"),
        (":path", target),
    ];
    pseudo.iter().chain(headers).map(|(name, value)| (name.to_string(), value.to_vec())).collect()
}

/// Decides a request, and checks that every header that comes of it is plain text.
pub fn decide(engine: &mut Engine, headers: &Headers) -> (Option<Verdict>, Trace) {
    let headers: Vec<_> =
        headers.iter().map(|(name, value)| (name.as_bytes(), &value[..])).collect();
    let mut trace = Trace { detail: Detail::Everything, checks: Vec::new() };
    let verdict = engine.decide(1, &Request::new(&headers, &|| None), NOW, &mut trace);
    match verdict.as_ref().map(|verdict| &verdict.action) {
        Some(Action::Forward(edits)) => edits.for_each_added(|name, value| {
            let is_text = value.iter().all(|byte| matches!(byte, b' '..=b'~'));
            assert!(name == "cookie" || (is_text && value.trim_ascii() == value), "{name}");
        }),
        Some(Action::Reply(reply)) => {
            assert!(reply.headers.iter().all(|(_, value)| !value.contains(char::is_control)));
        }
        None => {}
    }
    (verdict, trace)
}

/// The bytes as another JSON reader sees them. `None` where that reader is no judge: it has no
/// numbers beyond `f64`, and gives one member name a meaning of its own.
pub fn second_opinion(bytes: &[u8]) -> Option<serde_json::Result<Value>> {
    let read = serde_json::from_slice(bytes);
    let is_beyond = read.as_ref().is_err_and(|error| error.to_string().contains("out of range"));
    (!is_beyond && !String::from_utf8_lossy(bytes).contains("serde_json")).then_some(read)
}

/// Whether `aud` names the gateway's audience.
pub fn is_for_us(claims: &Value) -> bool {
    claims["aud"] == AUDIENCE
        || claims["aud"].as_array().is_some_and(|all| all.iter().any(|each| each == AUDIENCE))
}

/// Puts a target's first inputs where `cargo fuzz` keeps its corpus.
pub fn write_seeds(target: &str, seeds: impl IntoIterator<Item: AsRef<[u8]>>) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    std::fs::create_dir_all(&corpus).unwrap();
    for (number, seed) in seeds.into_iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{number}")), seed).unwrap();
    }
}
