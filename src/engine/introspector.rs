//! Asks providers about tokens, with one call for all requests and workers that need the answer.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::answer_cache::{AnswerCache, TokenAnswer, reusable_until};
use super::calls::{Lookup, Purpose};
use super::context::{Context, Io, Stop};
use super::key_fetcher::{KeyFetcher, LEASE_RACES};
use super::waiting::Cause;
use crate::config::{Config, Provider};
use crate::host::{Call, CallOutcome, Metric, ProviderMetric};
use crate::keys::{CallFailure, LEASE_MARGIN};
use crate::online::{self, Answer, LookupKind, Queue, QueuedCall, SharedLookup, SharedState};
use crate::rejection::Code;
use crate::reply::Principal;
use crate::time::Time;
use crate::token::Token;
use crate::trace::Check;

/// In an outage every request fails; the log gets one line for each such interval.
const FAILURE_LOG_INTERVAL: Duration = Duration::from_secs(10);
/// How long an outcome that is not cached stays, for the workers that wait for it.
const HANDOVER: Duration = Duration::from_secs(1);

const INTROSPECTION: Check = Check::new("introspection", Code::TokenRevoked);
const USERINFO: Check = Check::new("userinfo", Code::TokenRevoked);
const UNAVAILABLE: Code = Code::IntrospectionUnavailable;

/// A call whose turn has come, and when another worker began the same one, if one has.
struct Turn {
    lookup: Lookup,
    queued: QueuedCall,
    pending_since: Option<Time>,
}

/// One worker's lookups.
pub struct Introspector {
    queues: BTreeMap<(usize, LookupKind), Queue>,
    /// Those that another worker is making.
    awaited: Vec<Turn>,
    cache: AnswerCache,
    logged_at: BTreeMap<usize, Time>,
}

impl Introspector {
    pub fn new(seed: u64) -> Introspector {
        let cache = AnswerCache::new(seed);
        Introspector {
            queues: BTreeMap::new(),
            awaited: Vec::new(),
            cache,
            logged_at: BTreeMap::new(),
        }
    }

    /// What the provider says of a token, unless that is that it is not active.
    pub fn ask(
        &mut self,
        context: &mut Context<'_, '_>,
        keys: &mut KeyFetcher,
        (provider, kind): (&Provider, LookupKind),
        token: &[u8],
        must_be_fresh: bool,
    ) -> Result<TokenAnswer, Stop> {
        let check = if kind == LookupKind::Userinfo { USERINFO } else { INTROSPECTION };
        let no_answer = |context: &Context<'_, '_>, code| -> Result<TokenAnswer, Stop> {
            Err(context.trace.reject(check.refusing(code), "no answer", "active").into())
        };
        if kind.settings(provider).is_none() {
            return no_answer(context, Code::IdpConfigurationError);
        }
        let (digest, now) = (Sha256::digest(token).into(), context.now);
        let cached =
            || (!must_be_fresh).then(|| self.cache.get(&(provider.index, kind, digest), now))?;
        if let Some(answer) = context.progress.answer.clone().or_else(cached) {
            let is_active = !matches!(answer, Answer::Inactive);
            let found = if is_active { "active" } else { "not active" };
            context.trace.require(check, is_active, found, "active")?;
            return Ok(answer);
        }
        if let Some(code) = context.progress.failure {
            return no_answer(context, code);
        }
        let url = match keys.endpoint(context, provider, kind)? {
            Ok(url) => url,
            Err(reason) => {
                self.log_failure(provider, &reason, now);
                return no_answer(context, UNAVAILABLE);
            }
        };
        let queue = self.queues.entry((provider.index, kind)).or_default();
        let id = match queue.join(&digest, must_be_fresh) {
            Some(id) => id,
            None if queue.is_full_for(token.len()) => return no_answer(context, Code::Overloaded),
            None => {
                let call =
                    online::lookup_call(kind, provider, &url, &String::from_utf8_lossy(token));
                let (id, deadline) = (context.io.calls.new_id(), now + call.timeout);
                queue.push(QueuedCall {
                    id,
                    token: digest,
                    token_bytes: token.len(),
                    call,
                    deadline,
                    must_be_fresh,
                });
                id
            }
        };
        Err(Stop::Wait(Cause::Lookup(provider.index, kind, id)))
    }

    /// Whether another worker's call is awaited, which ends without a signal.
    pub fn is_awaited(&self) -> bool {
        !self.awaited.is_empty()
    }

    /// Sees how other workers' calls have ended.
    pub fn tick(&mut self, config: &Config, io: &mut Io, now: Time) {
        for turn in std::mem::take(&mut self.awaited) {
            self.start(config, io, turn, now);
        }
    }

    /// Starts the calls whose turn has come.
    pub fn start_queued(&mut self, config: &Config, io: &mut Io, now: Time) {
        while let Some(turn) = self.queues.iter_mut().find_map(|(&(provider, kind), queue)| {
            let queued =
                queue.pop(|id| io.waiting.is_awaited(Cause::Lookup(provider, kind, id)))?;
            let (id, token, shared) = (queued.id, queued.token, SharedLookup::of(&queued.call));
            Some(Turn {
                lookup: Lookup { id, provider, kind, token, shared },
                queued,
                pending_since: None,
            })
        }) {
            self.start(config, io, turn, now);
        }
    }

    /// Takes in the outcome of this worker's call, and tells the others.
    pub fn finish(
        &mut self,
        config: &Config,
        io: &mut Io,
        lookup: Lookup,
        outcome: &CallOutcome,
        now: Time,
    ) {
        let Some(provider) = config.providers.get(lookup.provider) else { return };
        let answer = read(config, provider, lookup.kind, outcome, now);
        let (state, until) = match &answer {
            Ok((Answer::Active(_), until)) => (SharedState::Active, *until),
            Ok((_, until)) => (SharedState::Inactive, *until),
            Err(CallFailure { retry_at: Some(until), .. }) => (SharedState::RetryAfter, *until),
            Err(_) => (SharedState::Failed, now),
        };
        if lookup.kind != LookupKind::JwtIntrospection || state == SharedState::RetryAfter {
            let claims = outcome.as_ref().ok().filter(|_| state == SharedState::Active);
            let body = claims.map_or(&[][..], |response| &response.body);
            lookup.shared.publish(io.store.as_ref(), state, body, now, until.max(now + HANDOVER));
        }
        let metric = if answer.is_ok() {
            ProviderMetric::IntrospectionOk
        } else {
            ProviderMetric::IntrospectionFailed
        };
        io.metrics.count(Metric::Provider(provider.index, metric));
        let answer = answer.map_err(|failure| {
            self.log_failure(provider, &failure.reason, now);
            failure.kind.code(UNAVAILABLE)
        });
        self.release(io, lookup, answer, now);
    }

    /// Makes a call, unless another worker has made it or is making it.
    fn start(&mut self, config: &Config, io: &mut Io, turn: Turn, now: Time) {
        let Turn { lookup, pending_since, .. } = turn;
        let Some(provider) = config.providers.get(lookup.provider) else { return };
        let timeout = turn.queued.deadline.since(now).min(turn.queued.call.timeout);
        for _ in 0..LEASE_RACES {
            let (entry, version) = lookup.shared.read(io.store.as_ref(), now);
            let was_awaited = entry
                .as_ref()
                .zip(pending_since)
                .is_some_and(|(entry, since)| entry.since >= since);
            let known = match entry {
                Some(entry) if entry.state == SharedState::RetryAfter => Some(Err(UNAVAILABLE)),
                _ if turn.queued.must_be_fresh => None,
                Some(entry) if entry.state == SharedState::Pending && !timeout.is_zero() => {
                    return self
                        .awaited
                        .push(Turn { pending_since: pending_since.or(Some(entry.since)), ..turn });
                }
                Some(entry) if entry.state == SharedState::Failed => {
                    was_awaited.then_some(Err(UNAVAILABLE))
                }
                Some(entry) if entry.state != SharedState::Pending => {
                    let (at, is_active) = (entry.since, entry.state == SharedState::Active);
                    let answer = match is_active {
                        true => {
                            read(config, provider, lookup.kind, &Ok(entry.into_response()), at).ok()
                        }
                        false => Some(with_term(Answer::Inactive, provider, lookup.kind, at)),
                    };
                    answer.filter(|(_, until)| was_awaited || now < *until).map(Ok)
                }
                _ => None,
            };
            if let Some(answer) = known.or(timeout.is_zero().then_some(Err(UNAVAILABLE))) {
                return self.release(io, lookup, answer, now);
            }
            let lease_until = now + timeout + LEASE_MARGIN;
            if turn.queued.must_be_fresh
                || lookup.shared.claim(io.store.as_ref(), version, now, lease_until)
            {
                break;
            }
        }
        io.calls.send(
            lookup.id,
            Purpose::Lookup(lookup),
            Call { timeout, ..turn.queued.call },
            now,
        );
    }

    /// Gives the requests that wait for a call its answer, which may be reused until some time.
    fn release(
        &mut self,
        io: &mut Io,
        lookup: Lookup,
        answer: Result<(TokenAnswer, Time), Code>,
        now: Time,
    ) {
        let Lookup { id, provider, kind, token, .. } = lookup;
        if let Ok((answer, until)) = &answer {
            self.cache.insert((provider, kind, token), answer, now..*until);
        }
        let queue = self.queues.get_mut(&(provider, kind));
        let behind = queue.and_then(|queue| queue.finish(&token, answer.is_err(), now));
        for id in std::iter::once(id).chain(behind) {
            io.waiting.release(Cause::Lookup(provider, kind, id), |progress| match &answer {
                Ok((answer, _)) => progress.answer = Some(answer.clone()),
                Err(code) => progress.failure = Some(*code),
            });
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

/// The answer in an outcome that came `at` that time, and until when it may be reused.
fn read(
    config: &Config,
    provider: &Provider,
    kind: LookupKind,
    outcome: &CallOutcome,
    at: Time,
) -> Result<(TokenAnswer, Time), CallFailure> {
    let answer = match online::read_answer(kind, outcome, at)? {
        Answer::Active(claims) => {
            let token = Token::new(claims, provider, config);
            Answer::Active(Arc::new(Principal::new(token, provider, config)))
        }
        Answer::Live => Answer::Live,
        Answer::Inactive => Answer::Inactive,
    };
    Ok(with_term(answer, provider, kind, at))
}

fn with_term(
    answer: TokenAnswer,
    provider: &Provider,
    kind: LookupKind,
    at: Time,
) -> (TokenAnswer, Time) {
    let lifetime = kind.settings(provider).map_or(Duration::ZERO, |settings| settings.cache);
    let until = reusable_until(&answer, at, lifetime);
    (answer, until)
}
