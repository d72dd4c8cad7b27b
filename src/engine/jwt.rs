//! From a token to the provider that vouches for it: form, algorithm, issuer, key and signature,
//! and the cache that spares a repeated token all five.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::FixedState;

use super::admit::Hearing;
use super::waiting::Stop;
use crate::cache::Cache;
use crate::config::{Candidates, Config, Provider, issuer_matches};
use crate::host::Metric;
use crate::jose::{Algorithm, Jws, KeySet, looks_like_jwt};
use crate::keys::Scene;
use crate::limits;
use crate::rejection::Code;
use crate::reply::Principal;
use crate::token::Claims;
use crate::trace::{compared, listed, quoted};

/// The end of a token is signature, which tells tokens apart as well as the whole would.
const HASHED_TAIL_BYTES: usize = 48;
/// How often a key set may change under one request before it is turned away.
const LOOKS_AT_KEYS: usize = 4;

struct Verified {
    token: Box<[u8]>,
    principal: Arc<Principal>,
    /// Every provider that stands for its issuer, in the order in which they are chosen.
    claimants: Vec<usize>,
    algorithm: Algorithm,
    /// Of the key set that verified it. With any other set it is verified again.
    revision: u64,
}

/// One worker's verified tokens.
pub struct VerifiedTokens {
    cache: Option<Cache<u64, Verified>>,
    hasher: FixedState,
}

impl VerifiedTokens {
    pub fn new(capacity: usize, seed: u64) -> VerifiedTokens {
        let cache = (capacity > 0).then(|| Cache::new(capacity, limits::TOKEN_CACHE_BYTES, seed));
        VerifiedTokens { cache, hasher: FixedState::with_seed(seed) }
    }

    fn key(&self, token: &[u8]) -> u64 {
        self.hasher.hash_one(token.rchunks(HASHED_TAIL_BYTES).next())
    }

    fn get(&mut self, token: &[u8]) -> Option<&Verified> {
        let key = self.key(token);
        self.cache.as_mut()?.get(&key).filter(|known| is_same_token(&known.token, token))
    }

    fn insert(&mut self, token: &[u8], verified: impl FnOnce() -> Verified) {
        let key = self.key(token);
        if let Some(cache) = &mut self.cache {
            let verified = verified();
            let bytes = token.len()
                + verified.principal.heap_bytes()
                + size_of_val(verified.claimants.as_slice());
            cache.insert(key, verified, bytes);
        }
    }
}

/// Looks at whole words, with no early exit before the last few bytes. `constant_time_eq` hides each
/// step from the compiler, and took half of a repeated token's time in the module.
fn is_same_token(known: &[u8], token: &[u8]) -> bool {
    let ((known_words, known_rest), (words, rest)) = (known.as_chunks(), token.as_chunks());
    let differ = |(a, b): (&[u8; 16], &[u8; 16])| u128::from_ne_bytes(*a) ^ u128::from_ne_bytes(*b);
    let differences = known_words.iter().zip(words).map(differ).fold(0, |all, each| all | each);
    known.len() == token.len() && std::hint::black_box(differences) == 0 && known_rest == rest
}

impl<'c> Hearing<'_, 'c> {
    /// Finds the candidate that vouches for the token.
    pub fn identify(
        &mut self,
        candidates: Candidates<'c>,
    ) -> Result<(Arc<Principal>, &'c Provider), Stop> {
        if let Some(known) = self.recall(candidates) {
            self.count_once(Metric::CacheHit);
            return Ok(known);
        }
        let token = self.case.token;
        let jws = match Jws::parse(token) {
            Ok(jws) => jws,
            Err(_) if !looks_like_jwt(token) => return self.identify_opaque(candidates),
            Err(found) => return Err(self.malformed(found.to_owned())),
        };
        self.count_once(Metric::CacheMiss);
        let origin = Claims::origin_of(&jws);
        let Jws { header, payload, signed, signature } = jws;
        let claims = Claims::new(payload, origin)
            .map_err(|name| self.malformed(format!("{name} of the wrong type")))?;
        self.trace.note("form", || compared("a JWT", "a signed JWT"));

        let claimants = claimants(self.config, &claims);
        let provider = claimants.iter().find_map(|&index| candidates.get(index));
        let (provider, algorithm) =
            self.check_algorithm_and_issuer(header.alg(), &claims, provider, candidates)?;
        let signed = Signed {
            claims: &claims,
            kid: header.kid(),
            algorithm,
            message: signed,
            signature: &signature,
        };
        let revision = self.check_signature(provider, &signed)?;

        let principal = Arc::new(Principal::new(claims, provider, self.config));
        self.worker.tokens.insert(token, || Verified {
            token: token.into(),
            principal: Arc::clone(&principal),
            claimants,
            algorithm,
            revision,
        });
        Ok((principal, provider))
    }

    /// A cached token, if this request would choose the same provider and that has the same keys.
    fn recall(&mut self, candidates: Candidates<'c>) -> Option<(Arc<Principal>, &'c Provider)> {
        let (worker, now) = (&mut *self.worker, self.case.now);
        let known = worker.tokens.get(self.case.token)?;
        let provider = known.claimants.iter().find_map(|&index| candidates.get(index))?;
        let published = worker.published.get_mut(provider.index)?;
        published.glance(Scene { provider, store: worker.store.as_ref(), now });
        let (_, revision) = published.key_set(provider, known.algorithm, now)?;
        let is_current =
            provider.index == known.principal.token.provider && revision == known.revision;
        is_current.then(|| (Arc::clone(&known.principal), provider))
    }

    fn count_once(&self, metric: Metric) {
        if !self.progress.has_waited {
            self.worker.metrics.count(metric);
        }
    }

    fn malformed(&mut self, found: String) -> Stop {
        self.trace
            .refuse("form", Code::InvalidTokenFormat, || compared(found, "a signed JWT"))
            .into()
    }

    /// The algorithm answers before the issuer, though it is the issuer's provider that allows it.
    fn check_algorithm_and_issuer(
        &mut self,
        alg: &str,
        claims: &Claims,
        provider: Option<&'c Provider>,
        candidates: Candidates<'c>,
    ) -> Result<(&'c Provider, Algorithm), Code> {
        if let Some(provider) =
            provider.filter(|provider| provider.max_token_bytes < self.config.max_token_bytes)
        {
            self.check_size(provider.max_token_bytes)?;
        }
        let allowed = match provider {
            Some(provider) => provider.algorithms,
            None if candidates.iter().next().is_none() => {
                self.config.providers.iter().flat_map(|each| each.algorithms.iter()).collect()
            }
            None => candidates.iter().flat_map(|each| each.algorithms.iter()).collect(),
        };
        let algorithm = Algorithm::from_name(alg).filter(|&algorithm| allowed.contains(algorithm));
        let algorithm =
            self.trace.step("algorithm", algorithm.ok_or(Code::AlgorithmNotAllowed), || {
                compared(quoted(Some(alg)), allowed.names())
            })?;
        let provider = self.trace.step("issuer", provider.ok_or(Code::UntrustedIssuer), || {
            let trusted = candidates
                .iter()
                .filter(|each| provider.is_none_or(|chosen| chosen.index == each.index));
            compared(
                quoted(claims.issuer()),
                listed(trusted.flat_map(|each| &each.issuers.patterns)),
            )
            .of_claim("iss")
        })?;
        Ok((provider, algorithm))
    }

    /// Gives the revision of the key set that verified the token.
    fn check_signature(&mut self, provider: &Provider, signed: &Signed<'_>) -> Result<u64, Stop> {
        let now = self.case.now;
        for _ in 0..LOOKS_AT_KEYS {
            let worker = &mut *self.worker;
            let published = worker.published.get_mut(provider.index).ok_or(Code::InternalError)?;
            published.glance(Scene { provider, store: worker.store.as_ref(), now });
            let current = published.key_set(provider, signed.algorithm, now);
            let (seen, known) =
                (current.map(|(_, revision)| revision), current.map(|(set, _)| set));
            if let Some((set, revision)) = current {
                let fit = set
                    .fitting(signed.kid, signed.algorithm, |pattern| signed.may_come_from(pattern));
                let is_valid = fit.keys.iter().any(|jwk| {
                    worker.verifier.verifies(
                        &jwk.key,
                        signed.algorithm,
                        signed.message,
                        signed.signature,
                        worker.metrics.as_ref(),
                    )
                });
                if is_valid || (fit.is_exact && !fit.keys.is_empty()) {
                    self.trace.note("key", || compared(signed.wanted_key(), key_names(known)));
                    self.trace.check("signature", is_valid, Code::SignatureInvalid, || {
                        compared(
                            if is_valid { "valid" } else { "invalid" },
                            "a signature by that key",
                        )
                    })?;
                    return Ok(revision);
                }
            }
            let (progress, algorithm) = (&self.progress, signed.algorithm);
            let scene = Scene { provider, store: worker.store.as_ref(), now };
            let sought = match progress.failure {
                Some(code) => Err(code.into()),
                None => {
                    let remedy = published
                        .seek_key(scene, algorithm, seen, |resource| progress.may_await(resource));
                    self.follow(provider, remedy)
                }
            };
            if let Err(Stop::Refuse(code)) = sought {
                let published = self.worker.published.get(provider.index);
                let known =
                    published.and_then(|published| published.key_set(provider, algorithm, now));
                self.trace.refuse("key", code, || {
                    compared(signed.wanted_key(), key_names(known.map(|(set, _)| set)))
                });
            }
            sought?;
        }
        Err(Code::Overloaded.into())
    }
}

/// The parts of a token that its signature check needs.
struct Signed<'a> {
    claims: &'a Claims,
    kid: Option<&'a str>,
    algorithm: Algorithm,
    message: &'a [u8],
    signature: &'a [u8],
}

impl Signed<'_> {
    /// Whether a key whose `issuer` member is `pattern` may have signed it.
    fn may_come_from(&self, pattern: &str) -> bool {
        self.claims
            .issuer()
            .is_some_and(|issuer| issuer_matches(pattern, issuer, self.claims.all().get_str("tid")))
    }

    fn wanted_key(&self) -> String {
        format!("kid {} for {}", quoted(self.kid), self.algorithm.name())
    }
}

fn key_names(set: Option<&KeySet>) -> String {
    match set {
        Some(set) => format!(
            "one of {}",
            listed(set.keys().iter().map(|key| key.kid.as_deref().unwrap_or_default()))
        ),
        None => "the provider's keys, which could not be fetched".to_owned(),
    }
}

fn claimants(config: &Config, claims: &Claims) -> Vec<usize> {
    let accepts = |&index: &usize| {
        config.providers.get(index).is_some_and(|provider| claims.are_issued_by(provider))
    };
    config.issuers.shortlist(claims.issuer().unwrap_or_default()).filter(accepts).collect()
}
