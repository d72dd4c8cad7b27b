//! One worker's introspection and userinfo answers.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crate::cache::Cache;
use crate::limits;
use crate::online::{Answer, LookupKind, TokenDigest};
use crate::reply::Principal;
use crate::time::Time;

/// A provider's replicas can lag behind a new token, so a refusal must not stick.
const LONGEST_CACHED_REFUSAL: Duration = Duration::from_secs(5);

pub type TokenAnswer = Answer<Arc<Principal>>;
/// A provider's index, what it was asked, and about which token.
pub type AnswerKey = (usize, LookupKind, TokenDigest);

pub struct AnswerCache {
    active: Cache<AnswerKey, (Arc<Principal>, Range<Time>)>,
    refused: Cache<AnswerKey, Range<Time>>,
}

impl AnswerCache {
    pub fn new(seed: u64) -> AnswerCache {
        AnswerCache {
            active: Cache::new(usize::MAX, limits::ANSWER_CACHE_BYTES, seed),
            refused: Cache::new(limits::REFUSALS_CACHED, usize::MAX, seed),
        }
    }

    pub fn get(&mut self, key: &AnswerKey, now: Time) -> Option<TokenAnswer> {
        match self.active.get(key) {
            Some((principal, term)) if term.contains(&now) => {
                Some(Answer::Active(Arc::clone(principal)))
            }
            _ => self.refused.get(key)?.contains(&now).then_some(Answer::Inactive),
        }
    }

    /// Replaces any earlier answer, also with one that is not kept.
    pub fn insert(&mut self, key: AnswerKey, answer: &TokenAnswer, term: Range<Time>) {
        self.active.remove(&key);
        self.refused.remove(&key);
        match answer {
            _ if term.is_empty() || key.1 == LookupKind::JwtIntrospection => {}
            Answer::Active(principal) => {
                self.active.insert(key, (Arc::clone(principal), term), principal.heap_bytes())
            }
            _ => self.refused.insert(key, term, 0),
        }
    }
}

/// Until when an answer that was given `at` that time may be reused.
pub fn reusable_until(answer: &TokenAnswer, at: Time, lifetime: Duration) -> Time {
    match answer {
        Answer::Active(principal) => {
            let expiry = principal.token.claims.expires_at.map(|exp| Time((exp * 1000.0) as u64));
            (at + lifetime).min(expiry.unwrap_or(Time(u64::MAX)))
        }
        _ => at + lifetime.min(LONGEST_CACHED_REFUSAL),
    }
}
