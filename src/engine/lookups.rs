//! Runs the questions about tokens, and remembers the answers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::admit::Hearing;
use super::waiting::{Cause, Stop};
use super::worker::{Purpose, Worker};
use crate::cache::Cache;
use crate::config::{Candidates, Config, Provider};
use crate::host::{CallId, CallOutcome, Metric, ProviderMetric};
use crate::keys::{Resource, Scene};
use crate::limits;
use crate::online::{self, Answer, Lane, Queue, TokenDigest, Turn};
use crate::rejection::Code;
use crate::reply::Principal;
use crate::time::Time;
use crate::trace::compared;
use crate::url::Url;

/// A provider's replicas can lag behind a new token, so a refusal must not stick.
const LONGEST_CACHED_REFUSAL: Duration = Duration::from_secs(5);
/// In an outage every request fails; the log gets one line for each such interval.
const FAILURE_LOG_INTERVAL: Duration = Duration::from_secs(10);

/// How a trace describes a token that is no JWT.
pub const OPAQUE_TOKEN: &str = "an opaque token";

type Word = Answer<Arc<Principal>>;
/// A provider's index, what it was asked, and about which token.
type Subject = (usize, Lane, TokenDigest);
/// From when until when an answer is good.
type Term = std::ops::Range<Time>;

/// One worker's questions and answers.
pub struct Lookups {
    queues: BTreeMap<(usize, Lane), Queue>,
    active: Cache<Subject, (Arc<Principal>, Term)>,
    refused: Cache<Subject, Term>,
    logged_at: BTreeMap<usize, Time>,
}

impl Lookups {
    pub fn new(seed: u64) -> Lookups {
        Lookups {
            queues: BTreeMap::new(),
            active: Cache::new(usize::MAX, limits::ANSWER_CACHE_BYTES, seed),
            refused: Cache::new(limits::REFUSALS_CACHED, usize::MAX, seed),
            logged_at: BTreeMap::new(),
        }
    }

    fn recall(&mut self, subject: &Subject, now: Time) -> Option<Word> {
        match self.active.get(subject) {
            Some((principal, term)) if term.contains(&now) => {
                Some(Answer::Active(Arc::clone(principal)))
            }
            _ => self.refused.get(subject)?.contains(&now).then_some(Answer::Inactive),
        }
    }

    fn remember(&mut self, subject: Subject, word: &Word, lifetime: Duration, now: Time) {
        self.active.remove(&subject);
        self.refused.remove(&subject);
        match word {
            _ if lifetime.is_zero() || subject.1 == Lane::Liveness => {}
            Answer::Active(principal) => {
                let expiry = principal
                    .token
                    .claims
                    .expires_at
                    .map_or(Time(u64::MAX), |seconds| Time((seconds * 1000.0) as u64));
                let term = now..expiry.min(now + lifetime);
                self.active.insert(subject, (Arc::clone(principal), term), principal.heap_bytes());
            }
            _ => self.refused.insert(subject, now..now + lifetime.min(LONGEST_CACHED_REFUSAL), 0),
        }
    }

    fn log_failure(&mut self, provider: &Provider, reason: &str, now: Time) {
        let logged_at = self.logged_at.entry(provider.index).or_default();
        if now.distance(*logged_at) >= FAILURE_LOG_INTERVAL {
            *logged_at = now;
            log::warn!("provider {}: cannot ask about a token: {reason}", provider.id);
        }
    }
}

impl<'c> Hearing<'_, 'c> {
    /// Shows an opaque token to the one candidate that takes them.
    pub fn identify_opaque(
        &mut self,
        candidates: Candidates<'c>,
    ) -> Result<(Arc<Principal>, &'c Provider), Stop> {
        let (route, token) = (self.case.route, self.case.token);
        let mut takers = candidates.iter().filter(|provider| provider.takes_opaque_tokens(route));
        let taker = takers
            .next()
            .filter(|_| takers.next().is_none() && token.iter().all(u8::is_ascii_graphic));
        let provider = self.trace.step("form", taker.ok_or(Code::InvalidTokenFormat), || {
            compared(OPAQUE_TOKEN, "a signed JWT, or a provider with introspection")
        })?;
        if provider.max_token_bytes < self.config.max_token_bytes {
            self.check_size(provider.max_token_bytes)?;
        }
        let lane = if route.userinfo && provider.userinfo.is_some() {
            Lane::Userinfo
        } else {
            Lane::Introspection
        };
        match self.ask(provider, lane)? {
            Answer::Active(principal) => Ok((principal, provider)),
            _ => Err(Code::TokenRevoked.into()),
        }
    }

    /// Asks whether a verified JWT is still active.
    pub fn confirm_active(&mut self, provider: &Provider) -> Result<(), Stop> {
        match self.ask(provider, Lane::Liveness)? {
            Answer::Live => Ok(()),
            _ => Err(Code::TokenRevoked.into()),
        }
    }

    fn ask(&mut self, provider: &Provider, lane: Lane) -> Result<Word, Stop> {
        let word = self.obtain_word(provider, lane);
        let (found, outcome) = match &word {
            Err(Stop::Wait(_)) => return word,
            Err(Stop::Refuse(code)) => ("no answer", Err(*code)),
            Ok(Answer::Inactive) => ("not active", Err(Code::TokenRevoked)),
            Ok(_) => ("active", Ok(())),
        };
        let name = if lane == Lane::Userinfo { "userinfo" } else { "introspection" };
        self.trace.step(name, outcome, || compared(found, "active"))?;
        word
    }

    fn obtain_word(&mut self, provider: &Provider, lane: Lane) -> Result<Word, Stop> {
        lane.settings(provider).ok_or(Code::IdpConfigurationError)?;
        if let Some(word) = self.progress.answer.clone() {
            return Ok(word);
        }
        if let Some(code) = self.progress.failure {
            return Err(code.into());
        }
        let (token, now, must_be_fresh) =
            (self.case.token, self.case.now, self.case.route.introspect);
        let digest: TokenDigest = Sha256::digest(token).into();
        if !must_be_fresh
            && let Some(word) = self.worker.lookups.recall(&(provider.index, lane, digest), now)
        {
            return Ok(word);
        }
        let url = self.endpoint(provider, lane)?;
        let new_id = self.worker.new_call_id();
        let queue = self.worker.lookups.queues.entry((provider.index, lane)).or_default();
        let id = match queue.shareable(&digest, must_be_fresh) {
            Some(id) => id,
            None if queue.has_room(token.len()) => {
                let call = online::question(lane, provider, &url, &String::from_utf8_lossy(token));
                queue.push(Turn { id: new_id, token: digest, call }, token.len(), now);
                new_id
            }
            None => return Err(Code::Overloaded.into()),
        };
        Err(Stop::Wait(Cause::Question(provider.index, lane, id)))
    }

    fn endpoint(&mut self, provider: &Provider, lane: Lane) -> Result<Url, Stop> {
        let (worker, now) = (&mut *self.worker, self.case.now);
        let scene = Scene { provider, store: worker.store.as_ref(), now };
        let published = worker.published.get_mut(provider.index).ok_or(Code::InternalError)?;
        if online::endpoint(lane, provider, published.endpoints(now)).is_none() {
            let remedy =
                published.seek_endpoints(scene, self.progress.may_await(Resource::Discovery));
            self.follow(provider, remedy)?;
        }
        let discovered = self
            .worker
            .published
            .get(provider.index)
            .and_then(|published| published.endpoints(now));
        let url =
            online::endpoint(lane, provider, discovered).ok_or(Code::DiscoveryFailed)?.cloned();
        url.map_err(|reason| {
            self.worker.lookups.log_failure(provider, reason, now);
            Code::IntrospectionUnavailable.into()
        })
    }
}

impl Worker {
    /// Moves the questions whose turn has come to the outbox.
    pub fn send_questions(&mut self, now: Time) {
        let mut turns = Vec::new();
        for (&(provider, lane), queue) in &mut self.lookups.queues {
            let cause = |id| Cause::Question(provider, lane, id);
            while let Some(turn) = queue.next(now, |id| self.room.is_awaited(cause(id))) {
                if !turn.call.timeout.is_zero() {
                    turns.push((provider, lane, turn));
                    continue;
                }
                queue.finish(&turn.token, true);
                self.room.release(cause(turn.id), |progress| {
                    progress.failure = Some(Code::IntrospectionUnavailable)
                });
            }
        }
        for (provider, lane, Turn { id, token, call }) in turns {
            self.send(id, provider, Purpose::Question(lane, token), call, now);
        }
    }

    pub fn finish_question(
        &mut self,
        config: &Config,
        provider: &Provider,
        (id, lane, token): (CallId, Lane, TokenDigest),
        outcome: &CallOutcome,
        now: Time,
    ) {
        let word = match online::read_answer(lane, outcome) {
            Ok(Answer::Active(claims)) => {
                Ok(Answer::Active(Arc::new(Principal::new(claims, provider, config))))
            }
            Ok(Answer::Live) => Ok(Answer::Live),
            Ok(Answer::Inactive) => Ok(Answer::Inactive),
            Err((failure, reason)) => {
                self.lookups.log_failure(provider, &reason, now);
                Err(failure.code(Code::IntrospectionUnavailable))
            }
        };
        let metric = if word.is_ok() {
            ProviderMetric::IntrospectionOk
        } else {
            ProviderMetric::IntrospectionFailed
        };
        self.metrics.count(Metric::Provider(provider.index, metric));
        if let (Ok(word), Some(settings)) = (&word, lane.settings(provider)) {
            self.lookups.remember((provider.index, lane, token), word, settings.cache, now);
        }
        let behind = self
            .lookups
            .queues
            .get_mut(&(provider.index, lane))
            .and_then(|queue| queue.finish(&token, word.is_err()));
        for id in std::iter::once(id).chain(behind) {
            self.room.release(Cause::Question(provider.index, lane, id), |progress| match &word {
                Ok(word) => progress.answer = Some(word.clone()),
                Err(code) => progress.failure = Some(*code),
            });
        }
    }
}
