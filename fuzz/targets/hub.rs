//! What a hub sends: an input is read as a page and as the outcomes of proofs, and given to a gateway.
#![no_main]

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use serde_json::json;
use tokengate::Code;
use tokengate::internals::protocol::{Cursor, Digest, Entry, Kind, Page, Source, Spend, Spent};
use tokengate::internals::{Config, Response};
use tokengate_fuzz::*;

static CONFIG: LazyLock<Arc<Config>> = LazyLock::new(|| {
    let hub = json!({"url": "https://hub.example", "secret": "sixteen bytes or more"});
    load(&json!({"providers": provider(), "hub": hub}))
});

static REQUEST: LazyLock<Headers> = LazyLock::new(|| {
    let claims = json!({"iss": ISSUER, "aud": AUDIENCE, "iat": NOW_SECONDS, "exp": NOW_SECONDS + 9, "sub": "user"});
    let token = sign(br#"{"alg":"HS256"}"#, claims.to_string().as_bytes());
    get(b"/", &[("authorization", format!("Bearer {token}").as_bytes())])
});

libfuzzer_sys::fuzz_target!(init: write_seeds("hub", seeds()), |input: &[u8]| {
    if let Some(spends) = Spend::decode_all(input) {
        assert_eq!(Spend::encode_all(&spends), input);
    }
    if let Some(outcomes) = Spent::decode_all(input, input.len().saturating_sub(4)) {
        assert_eq!(Spent::encode_all(&outcomes), input);
    }
    let page = Page::decode(input);
    assert!(page.as_ref().is_none_or(|page| page.encode().len() == input.len()));
    let revokes = |entry: &Entry| {
        entry.digest == subject() && u64::from(entry.at.min(entry.kept_until)) >= NOW_SECONDS
    };
    match (page, verdict_when_answered_with(input)) {
        (None, code) => assert_eq!(code, Some(Some(Code::HubUnavailable))),
        (Some(page), Some(None)) => assert!(page.is_last && !page.entries.iter().any(revokes)),
        (Some(page), Some(code)) => {
            assert_eq!(code, Some(Code::TokenRevoked));
            assert!(page.entries.iter().any(|entry| entry.digest == subject()));
        }
        (Some(page), None) => assert!(!page.is_last, "the request is stranded"),
    }
});

/// `None` if the request still waits. The calls are values that the engine hands back; none is made.
fn verdict_when_answered_with(body: &[u8]) -> Option<Option<Code>> {
    let mut engine = engine(&CONFIG);
    assert!(decide(&mut engine, &REQUEST).0.is_none());
    for (id, _) in engine.take_calls(NOW) {
        let (cache_control, retry_after) = Default::default();
        engine.finish_call(
            id,
            &Ok(Response { status: 200, cache_control, retry_after, body: body.to_vec() }),
            NOW,
        );
    }
    // More steps than the largest page needs.
    (0..16).for_each(|_| engine.tick(NOW));
    for (_, call) in engine.take_calls(NOW) {
        let target = call.url.target();
        assert!(
            target.bytes().all(|byte| byte.is_ascii_graphic()) && target.matches('&').count() == 1
        );
    }
    engine.next_ready()?;
    Some(decide(&mut engine, &REQUEST).0?.code())
}

fn subject() -> Digest {
    Digest::of(ISSUER, Kind::Subject, "user")
}

fn seeds() -> Vec<Vec<u8>> {
    let entry = |digest, at| Entry { digest, at, kept_until: u32::MAX, source: Source::Logout };
    let page = |is_last, entries| {
        let (next, pause) = (Cursor::new("7.a").unwrap(), Duration::from_millis(200));
        Page { next, is_last, pause, retention_seconds: 60, entries }.encode()
    };
    vec![
        page(true, vec![]),
        page(false, vec![entry(Digest([1; 12]), 1)]),
        page(
            true,
            vec![entry(subject(), 1), entry(subject(), NOW_SECONDS as u32), entry(subject(), 2)],
        ),
        Spend::encode_all(&[Spend { proof: [1; 16], spender: [2; 8], keep_seconds: 75 }]),
        Spent::encode_all(&[Spent::Now, Spent::Before]),
    ]
}
