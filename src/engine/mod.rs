//! The only way into the core. An [`Engine`] is one worker: it does no I/O and reads no clock.
//!
//! A driver gives it requests ([`Engine::decide`]) and the time ([`Engine::tick`]), makes the calls
//! that it asks for ([`Engine::take_calls`], [`Engine::finish_call`]), and presents each request
//! that had to wait again once [`Engine::next_ready`] names it.

mod answer_cache;
mod authorize;
mod calls;
mod context;
mod hub;
mod introspector;
mod jwt;
mod key_fetcher;
mod token_cache;
mod validator;
mod verdict;
mod waiting;
mod watch;

use std::sync::Arc;
use std::time::Duration;

#[cfg(feature = "cli")]
pub use validator::OPAQUE_TOKEN;
#[cfg(feature = "library")]
pub use validator::{Presentation, ValidToken};
pub use verdict::{Action, Verdict};
pub use waiting::RequestId;
pub use watch::{WATCH_INTERVAL, Watch};

use crate::config::{Config, Mode};
use crate::host::{Call, CallError, CallId, CallOutcome, Host, Metric};
use crate::policy::Router;
use crate::rejection::Code;
use crate::reply::{Edits, Refusal, Resources};
use crate::request::Request;
use crate::time::Time;
use crate::trace::{Check, Trace};
use authorize::{Authorization, ROUTE};
use context::{Context, Io};
use hub::HubClient;
use validator::TokenValidator;

/// How often to tick while a page of revocations is merged: requests get their turn in between.
const MERGE_TICK: Duration = Duration::from_millis(1);
/// How often to tick while requests wait for another worker.
const BUSY_TICK: Duration = Duration::from_millis(10);
/// How often to tick otherwise: often enough for the shortest back-off.
const IDLE_TICK: Duration = Duration::from_millis(100);
/// With a tick on top, shadow mode holds a request for a second at most.
const LONGEST_SHADOW_WAIT: Duration = Duration::from_millis(880);

const MODE: Check = Check::new("mode", Code::InternalError);

/// One worker's checks, caches and waiting requests.
pub struct Engine {
    config: Arc<Config>,
    router: Router,
    resources: Resources,
    validator: TokenValidator,
    io: Io,
}

impl Engine {
    /// Touches nothing shared, so it is safe in a VM that is only a trial.
    pub fn new(config: Arc<Config>, Host { store, signatures, metrics, seed }: Host) -> Engine {
        Engine {
            router: Router::new(&config),
            resources: Resources::new(&config),
            validator: TokenValidator::new(&config, signatures, seed),
            io: Io { store, metrics, calls: Default::default(), waiting: Default::default() },
            config,
        }
    }

    /// One that leaves the configuration's `hub` out.
    #[cfg(feature = "cli")]
    pub fn without_hub(config: Arc<Config>, host: Host) -> Engine {
        let mut engine = Engine::new(config, host);
        engine.validator.hub = None;
        engine
    }

    /// The configuration that it enforces.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Checks a request. `None`: it must wait, and there may be calls to make for it.
    pub fn decide(
        &mut self,
        id: RequestId,
        request: &Request<'_>,
        now: Time,
        trace: &mut Trace,
    ) -> Option<Verdict> {
        let verdict = if self.config.mode == Mode::Disabled {
            trace.pass(MODE, "disabled", "nothing");
            Verdict::unchecked(Action::Forward(Edits::without_forged_headers(
                &self.config,
                request,
            )))
        } else if let Some(reply) = self.resources.serve(&self.config, &self.router, request) {
            trace.pass(ROUTE, "resource metadata", "no token");
            return Some(Verdict::unchecked(Action::Reply(reply)));
        } else {
            self.authorize(id, request, now, trace)?
        };
        self.io.metrics.count(verdict.metric());
        Some(verdict)
    }

    /// Checks a token for a route that the caller supplies. `None`: wait, as for [`Engine::decide`].
    #[cfg(feature = "library")]
    pub fn validate<'c>(
        &'c mut self,
        id: RequestId,
        presented: &Presentation<'c, '_>,
        now: Time,
        trace: &mut Trace,
    ) -> Option<Result<ValidToken, crate::rejection::Rejection>> {
        let mut context = Context::resume(id, &self.config, &mut self.io, trace, now);
        let outcome = self.validator.validate(&mut context, presented);
        context.conclude(outcome)
    }

    /// Checks only that one of a route's providers signed a JWT. `None`: wait.
    #[cfg(feature = "cli")]
    pub fn verify_signature(
        &mut self,
        id: RequestId,
        (token, route): (&[u8], &crate::config::Route),
        now: Time,
        trace: &mut Trace,
    ) -> Option<Result<(), crate::rejection::Rejection>> {
        let mut context = Context::resume(id, &self.config, &mut self.io, trace, now);
        let outcome = self.validator.verify_signature(&mut context, route, token);
        context.conclude(outcome)
    }

    /// What each provider has published, as this worker sees it.
    #[cfg(feature = "cli")]
    pub fn published(&self) -> &[key_fetcher::KeyFetcher] {
        self.validator.published()
    }

    /// Does what is due.
    pub fn tick(&mut self, now: Time) {
        for id in self.io.calls.overdue(now) {
            self.finish_call(id, &Err(CallError::Broken("the call never ended".to_owned())), now);
        }
        self.validator.tick(&self.config, &mut self.io, now);
        if self.config.mode == Mode::Shadow {
            self.io.waiting.expire(now);
        }
    }

    /// The time between ticks that is wanted now.
    pub fn tick_period(&self) -> Duration {
        if self.validator.hub.as_ref().is_some_and(HubClient::is_merging) {
            return MERGE_TICK;
        }
        if self.validator.is_polling() { BUSY_TICK } else { IDLE_TICK }
    }

    /// Merges all of the hub's last page, for a driver that never ticks.
    #[cfg(feature = "cli")]
    pub fn finish_merging(&mut self, now: Time) {
        while let Some(hub) = self.validator.hub.as_mut().filter(|hub| hub.is_merging()) {
            hub.tick(&mut self.io, now);
        }
    }

    /// Why a stream must be reset now. Ask every [`WATCH_INTERVAL`], until it has ended.
    pub fn must_end(&mut self, watch: &Watch, now: Time) -> Option<Code> {
        let code = watch.end(&self.config, self.validator.hub.as_mut(), &self.io, now)?;
        self.io.metrics.count(Metric::StreamEnded);
        Some(code)
    }

    /// The calls to make now. Report each to [`Engine::finish_call`]. It may make requests ready.
    pub fn take_calls(&mut self, now: Time) -> Vec<(CallId, Call)> {
        self.validator.start_queued_calls(&self.config, &mut self.io, now);
        self.io.calls.take()
    }

    /// Takes in how a call ended. That may make requests ready, and further calls due.
    pub fn finish_call(&mut self, id: CallId, outcome: &CallOutcome, now: Time) {
        if let Some(purpose) = self.io.calls.finish(id, outcome, now) {
            self.validator.finish_call(&self.config, &mut self.io, purpose, outcome, now);
        }
    }

    /// A waiting request to present again, under the same id.
    pub fn next_ready(&mut self) -> Option<RequestId> {
        self.io.waiting.next_ready()
    }

    /// Forgets a waiting request whose client has gone.
    pub fn forget(&mut self, id: RequestId) {
        self.io.waiting.remove(id);
    }

    fn authorize(
        &mut self,
        id: RequestId,
        request: &Request<'_>,
        now: Time,
        trace: &mut Trace,
    ) -> Option<Verdict> {
        let config = self.config.as_ref();
        let mut context = Context::resume(id, config, &mut self.io, trace, now);
        if config.mode == Mode::Shadow {
            context.progress.deadline.get_or_insert(now + LONGEST_SHADOW_WAIT);
        }
        let mut authorization = Authorization::new(request);
        let outcome = authorization.run(&mut context, &self.router, &mut self.validator);
        let rejection = match context.conclude(outcome)? {
            Ok(permit) => return Some(Verdict::allow(&permit, &authorization, config, request)),
            Err(rejection) => rejection,
        };
        let ((source, scheme), principal) = (authorization.credential.unzip(), context.principal);
        let action = if config.mode == Mode::Shadow {
            Action::Forward(Edits::cleaning(config, request, source).shadow_denied(rejection.code))
        } else {
            let refusal = Refusal {
                code: rejection.code,
                selection: authorization.selection.as_ref(),
                scheme,
                token: principal.as_ref().map(|principal| &principal.token),
                metadata_url: self.resources.url_for(request),
            };
            Action::Reply(refusal.reply(config, request, now))
        };
        Some(Verdict::refuse(action, rejection, principal))
    }
}

/// In a reload the old configuration goes while its calls are open, and the new one may be waiting
/// for those very calls.
impl Drop for Engine {
    fn drop(&mut self) {
        self.validator.abandon_calls(&self.io);
    }
}
