//! Looks a token up in the list.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use super::list::{Index, List};
use super::protocol::{Digest, Entry, Kind, issuers_to_revoke, token_id};
use crate::config::{Provider, issuer_matches};
use crate::host::SharedStore;
use crate::json::Value;
use crate::time::Time;
use crate::token::Claims;

/// The revocation that refuses a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Revoked {
    /// What of the token it names.
    pub kind: Kind,
    /// When and how it came.
    pub entry: Entry,
}

impl Revoked {
    /// Without `iat`, a token cannot show that it is later than the revocation.
    fn covers(&self, issued_at: Option<f64>) -> bool {
        let is_later = issued_at.is_some_and(|at| at >= f64::from(self.entry.at) + 1.0);
        !(is_later && self.kind.spares_later_tokens())
    }
}

/// Stays with a cached token, so that a repeated one costs the comparison of two numbers.
#[derive(Default)]
pub struct Lookup {
    /// Of everything by which the token can be revoked.
    digests: OnceLock<Box<[(Kind, Digest)]>>,
    /// The token passed the list as it was in this generation.
    passed_in: AtomicU64,
}

impl Lookup {
    /// What the digests under one issuer take, for the caches' bounds.
    pub const HEAP_BYTES: usize = Kind::ALL.len() * size_of::<(Kind, Digest)>();
}

/// A token that its provider vouches for.
pub struct Revocable<'a> {
    /// As the client sent it.
    pub token: &'a [u8],
    /// Its own, or the provider's answer about it.
    pub claims: &'a Claims,
    /// The one that vouches.
    pub provider: &'a Provider,
    /// Of this token, and no other.
    pub lookup: &'a Lookup,
}

impl Revocable<'_> {
    /// Reads only the buckets that have changed since the token last passed.
    #[inline]
    pub(super) fn search(
        &self,
        list: &List,
        index: &Index,
        store: &dyn SharedStore,
        now: Time,
    ) -> Option<Revoked> {
        let Revocable { token, claims, provider, lookup } = *self;
        let passed_in = lookup.passed_in.load(Ordering::Relaxed);
        if passed_in == index.generation() {
            return None;
        }
        let digests = lookup.digests.get_or_init(|| digests(token, claims, provider));
        let changed = digests.iter().filter(|(_, digest)| index.changed_in(*digest) > passed_in);
        let entry = |&(kind, digest)| Some(Revoked { kind, entry: list.find(store, digest, now)? });
        let revoked = changed.filter_map(entry).find(|found| found.covers(claims.issued_at));
        if revoked.is_none() {
            lookup.passed_in.store(index.generation(), Ordering::Relaxed);
        }
        revoked
    }
}

fn digests(token: &[u8], claims: &Claims, provider: &Provider) -> Box<[(Kind, Digest)]> {
    let (token, issuers) = (token_id(token), issuers(claims, provider));
    let id = |kind| match kind {
        Kind::Token => Some(token.as_str()),
        Kind::Jti => claims.all().get_str("jti"),
        Kind::Session => claims.all().get("sid").and_then(Value::scalar_text),
        Kind::Subject => claims.subject(),
        Kind::Client => claims.client_id(),
    };
    let ids = Kind::ALL.into_iter().filter_map(|kind| Some((kind, id(kind)?)));
    ids.flat_map(|(kind, id)| {
        issuers.iter().map(move |issuer| (kind, Digest::of(issuer, kind, id)))
    })
    .collect()
}

/// Those of [`issuers_to_revoke`] that stand for the token: its own, and a pattern
/// that covers every tenant. An answer about an opaque token may name none, and then gets them all.
fn issuers(claims: &Claims, provider: &Provider) -> Vec<String> {
    let (patterns, tid) = (&provider.issuers.patterns, claims.all().get_str("tid"));
    let mut issuers: Vec<String> = match claims.issuer() {
        Some(issuer) => {
            let covers = |pattern: &&String| issuer_matches(pattern, issuer, tid);
            patterns.iter().filter(covers).cloned().chain([issuer.to_owned()]).collect()
        }
        None => [patterns.clone(), issuers_to_revoke(provider, tid)].concat(),
    };
    issuers.sort_unstable();
    issuers.dedup();
    issuers
}
