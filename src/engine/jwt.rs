//! From a JWT to the provider that vouches for it: form, algorithm, issuer, key and signature.

use std::fmt::{Display, from_fn};
use std::sync::Arc;

use super::context::{Context, Stop};
use super::key_fetcher::{KeyFetcher, LEASE_RACES};
use super::token_cache::{TokenCache, Verified};
use crate::config::{Candidates, Config, Provider};
use crate::host::Metric;
use crate::jose::{Algorithm, Algorithms, Jws, KeySet, Verifier, looks_like_jwt};
use crate::rejection::{Code, Rejection};
use crate::reply::Principal;
use crate::token::{Claims, Token};
use crate::trace::{Check, Trace, listed, quoted};

pub const FORM: Check = Check::new("form", Code::InvalidTokenFormat);
const SIZE: Check = Check::new("size", Code::TokenTooLarge);
const ALGORITHM: Check = Check::new("algorithm", Code::AlgorithmNotAllowed);
const ISSUER: Check = Check::new("issuer", Code::UntrustedIssuer).of("iss");
const KEY: Check = Check::new("key", Code::KeyNotFound);
const SIGNATURE: Check = Check::new("signature", Code::SignatureInvalid);

/// A token, and the provider that vouches for it.
pub type Vouched<'c> = (Arc<Principal>, &'c Provider);

/// The parts of a token that its signature check needs.
#[derive(Clone, Copy)]
struct Signed<'a> {
    token: &'a Token,
    kid: Option<&'a str>,
    algorithm: Algorithm,
    message: &'a [u8],
    signature: &'a [u8],
}

pub struct JwtVerifier {
    verifier: Verifier,
    cache: TokenCache,
}

impl JwtVerifier {
    pub fn new(verifier: Verifier, cache: TokenCache) -> JwtVerifier {
        JwtVerifier { verifier, cache }
    }

    pub fn signatures(&self) -> &Verifier {
        &self.verifier
    }

    /// `None`: the token is opaque. `could_pass` judges claims that are not verified yet, so that a
    /// token which would be refused anyway does not use up the fetch that a rotation needs.
    pub fn verify<'c>(
        &mut self,
        context: &mut Context<'_, 'c>,
        keys: &mut [KeyFetcher],
        text: &[u8],
        candidates: Candidates<'c>,
        could_pass: &dyn Fn(&Token, &Provider) -> bool,
    ) -> Result<Option<Vouched<'c>>, Stop> {
        if let Some(known) = self.cached(context, keys, text, candidates) {
            context.count_once(Metric::CacheHit);
            return Ok(Some(known));
        }
        let config = context.config;
        let jws = match Jws::parse(text) {
            Ok(jws) => jws,
            Err(_) if !looks_like_jwt(text) => return Ok(None),
            Err(found) => return Err(context.trace.reject(FORM, found, "a signed JWT").into()),
        };
        context.count_once(Metric::CacheMiss);
        let origin = Claims::origin_of(&jws);
        let Jws { header, payload, signed: message, signature } = jws;
        let claims = Claims::new(payload, origin).map_err(|name| {
            context.trace.reject(FORM, format_args!("{name} of the wrong type"), "a signed JWT")
        })?;
        context.trace.pass(FORM, "a JWT", "a signed JWT");

        let providers = providers_of_issuer(config, &claims);
        let provider = providers.iter().find_map(|&index| candidates.get(index));
        provider
            .map_or(Ok(()), |provider| check_size_for(provider, config, text, context.trace))?;
        let algorithm = check_algorithm(header.alg(), provider, candidates, config, context.trace)?;
        let provider = check_issuer(&claims, provider, candidates, context.trace)?;

        let token = Token::new(claims, provider, config);
        let signed =
            Signed { token: &token, kid: header.kid(), algorithm, message, signature: &signature };
        let keys = fetcher(keys, provider, context.trace)?;
        let revision = self.check_signature(context, keys, provider, &signed, could_pass)?;

        let principal = Arc::new(Principal::new(token, provider, config));
        self.cache.insert(
            text,
            Verified { principal: Arc::clone(&principal), providers, algorithm, revision },
        );
        Ok(Some((principal, provider)))
    }

    /// A cached token, if this request would choose the same provider and that has the same keys.
    fn cached<'c>(
        &mut self,
        context: &Context<'_, 'c>,
        keys: &mut [KeyFetcher],
        text: &[u8],
        candidates: Candidates<'c>,
    ) -> Option<Vouched<'c>> {
        let known = self.cache.get(text)?;
        let provider = known.providers.iter().find_map(|&index| candidates.get(index))?;
        let keys = keys.get_mut(provider.index)?.current(provider, context.io, context.now);
        let (_, revision) = keys.key_set(provider, known.algorithm, context.now)?;
        let is_current =
            provider.index == known.principal.token.provider && revision == known.revision;
        is_current.then(|| (Arc::clone(&known.principal), provider))
    }

    /// Gives the revision of the key set that verified the token. A bad signature is a reason to
    /// fetch, as an unknown `kid` is: some providers rotate without changing it.
    fn check_signature(
        &self,
        context: &mut Context<'_, '_>,
        keys: &mut KeyFetcher,
        provider: &Provider,
        signed: &Signed<'_>,
        could_pass: &dyn Fn(&Token, &Provider) -> bool,
    ) -> Result<u64, Stop> {
        let (Signed { token, algorithm, .. }, now) = (*signed, context.now);
        for _ in 0..LEASE_RACES {
            let current = keys.current(provider, context.io, now).key_set(provider, algorithm, now);
            let seen = current.map(|(_, revision)| revision);
            let recorded = context.trace.checks.len();
            let rejection = match self.try_keys(context, provider, signed, current) {
                Ok(revision) => return Ok(revision),
                Err(rejection) => rejection,
            };
            context.progress.failed_revision = seen;
            if !keys
                .seek_keys(context, provider, algorithm, seen, || could_pass(token, provider))?
            {
                return Err(rejection.into());
            }
            context.trace.checks.truncate(recorded);
        }
        Err(context
            .trace
            .reject(KEY.refusing(Code::Overloaded), "keys that keep changing", "one set")
            .into())
    }

    fn try_keys(
        &self,
        context: &mut Context<'_, '_>,
        provider: &Provider,
        signed: &Signed<'_>,
        current: Option<(&KeySet, u64)>,
    ) -> Result<u64, Rejection> {
        let Signed { token, kid, algorithm, message, signature } = *signed;
        let wanted = format_args!("kid {} for {}", quoted(kid), algorithm.name());
        let Some((set, revision)) = current else {
            return Err(context.trace.reject(KEY, wanted, "a key"));
        };
        let fit =
            set.fitting(kid, algorithm, |issuer| token.claims.may_be_signed_for(issuer, provider));
        let metrics = context.io.metrics.as_ref();
        let is_valid = context.progress.failed_revision != Some(revision)
            && fit.keys.iter().any(|jwk| {
                self.verifier.verifies(&jwk.key, algorithm, message, signature, metrics)
            });
        let is_found = is_valid || (fit.is_exact && !fit.keys.is_empty());
        context.trace.require(KEY, is_found, wanted, key_names(set))?;
        let found = if is_valid { "valid" } else { "invalid" };
        context.trace.require_some(
            SIGNATURE,
            is_valid.then_some(revision),
            found,
            "a signature by that key",
        )
    }
}

pub fn check_size(token: &[u8], most: usize, trace: &mut Trace) -> Result<(), Rejection> {
    let bytes = token.len();
    trace.require(
        SIZE,
        bytes <= most,
        format_args!("{bytes} bytes"),
        format_args!("at most {most}"),
    )
}

/// The largest limit of all providers has been applied already.
pub fn check_size_for(
    provider: &Provider,
    config: &Config,
    token: &[u8],
    trace: &mut Trace,
) -> Result<(), Rejection> {
    let most = provider.max_token_bytes;
    if most < config.max_token_bytes { check_size(token, most, trace) } else { Ok(()) }
}

pub fn fetcher<'k>(
    keys: &'k mut [KeyFetcher],
    provider: &Provider,
    trace: &Trace,
) -> Result<&'k mut KeyFetcher, Rejection> {
    let unknown =
        || trace.reject(KEY.refusing(Code::InternalError), &provider.id, "a known provider");
    keys.get_mut(provider.index).ok_or_else(unknown)
}

/// The algorithm answers before the issuer, though it is the issuer's provider that allows it.
fn check_algorithm(
    alg: &str,
    provider: Option<&Provider>,
    candidates: Candidates<'_>,
    config: &Config,
    trace: &mut Trace,
) -> Result<Algorithm, Rejection> {
    let allowed: Algorithms = match provider {
        Some(provider) => provider.algorithms,
        None if candidates.iter().next().is_none() => {
            config.providers.iter().flat_map(|each| each.algorithms.iter()).collect()
        }
        None => candidates.iter().flat_map(|each| each.algorithms.iter()).collect(),
    };
    let algorithm = Algorithm::from_name(alg).filter(|&algorithm| allowed.contains(algorithm));
    let expected = from_fn(|out| out.write_str(&allowed.names()));
    trace.require_some(ALGORITHM, algorithm, quoted(Some(alg)), expected)
}

fn check_issuer<'c>(
    claims: &Claims,
    provider: Option<&'c Provider>,
    candidates: Candidates<'c>,
    trace: &mut Trace,
) -> Result<&'c Provider, Rejection> {
    let expected = from_fn(|out| {
        let trusted = candidates
            .iter()
            .filter(|each| provider.is_none_or(|chosen| chosen.index == each.index));
        listed(trusted.flat_map(|each| &each.issuers.patterns).collect::<Vec<_>>()).fmt(out)
    });
    trace.require_some(ISSUER, provider, quoted(claims.issuer()), expected)
}

fn key_names(set: &KeySet) -> impl Display {
    let names = listed(set.keys().iter().map(|key| key.kid.as_deref().unwrap_or_default()));
    from_fn(move |out| write!(out, "one of {names}"))
}

fn providers_of_issuer(config: &Config, claims: &Claims) -> Vec<usize> {
    let accepts = |&index: &usize| {
        config.providers.get(index).is_some_and(|provider| claims.are_issued_by(provider))
    };
    config.issuers.shortlist(claims.issuer().unwrap_or_default()).filter(accepts).collect()
}
