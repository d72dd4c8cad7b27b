//! The checks that need the hub, and the calls that they rest on.

use std::fmt::{Display, from_fn};
use std::time::Duration;

use super::calls::Purpose;
use super::context::{Context, Io, Stop};
use super::waiting::{Cause, Spending};
use crate::binding::Proof;
use crate::config::{Hub, WhenStale};
use crate::fleet::protocol::{Kind, Source, Spent};
use crate::fleet::{BatchId, Contact, Revocable, Revocations, Revoked, Spender};
use crate::host::{CallOutcome, Metric};
use crate::metrics::HubMetric;
use crate::rejection::{Code, Rejection};
use crate::time::Time;
use crate::token::{Claims, Origin};
use crate::trace::{Check, moment, span};

/// How long requests wait for the list. A million revocations take a few seconds.
const PATIENCE: Duration = Duration::from_secs(15);
/// The gauges count whole seconds.
const GAUGE_INTERVAL: Duration = Duration::from_secs(1);

const AGE: Check = Check::new("age", Code::InvalidClaim).of("iat");
const REVOCATION: Check = Check::new("revocation", Code::TokenRevoked);
const CONTACT: Check = Check::new("hub", Code::HubUnavailable);
const SPENDING: Check = Check::new("proof at the hub", Code::DpopReplay);

/// One worker's dealings with the hub.
pub struct HubClient {
    revocations: Revocations,
    /// Only with `replay`.
    spender: Option<Spender>,
    allows_stale: bool,
    /// When the requests that wait for the list give up.
    awaited_until: Option<Time>,
    gauged_at: Time,
}

impl HubClient {
    pub fn new(hub: &Hub, seed: u64) -> HubClient {
        HubClient {
            revocations: Revocations::new(hub, seed),
            spender: hub.replay.then(|| Spender::new(hub, seed)),
            allows_stale: hub.when_stale == WhenStale::Allow,
            awaited_until: None,
            gauged_at: Time(0),
        }
    }

    /// Refuses a revoked token, and one that could outlive the record of its revocation.
    pub fn check_revocation(
        &mut self,
        context: &mut Context<'_, '_>,
        token: &Revocable<'_>,
    ) -> Result<Contact, Stop> {
        let (store, now) = (context.io.store.as_ref(), context.now);
        let contact = self.revocations.refresh(store, now);
        let revoked = self.revocations.find(store, token, now);
        self.check_age(context, token.claims)?;
        if let Some(revoked) = revoked {
            let check = claim_of(revoked.kind).map_or(REVOCATION, |claim| REVOCATION.of(claim));
            return Err(context.trace.reject(check, described(revoked, now), "none").into());
        }
        if contact == Contact::Pending {
            if context.progress.failure == Some(Code::HubUnavailable) {
                return Err(no_list(context).into());
            }
            self.awaited_until.get_or_insert(now + PATIENCE);
            self.poll(context.io, now);
            return Err(Stop::Wait(Cause::Revocations));
        }
        let count = self.revocations.count();
        context.trace.pass(REVOCATION, format_args!("none among the hub's {count}"), "none");
        Ok(contact)
    }

    /// For a token that would pass: does as `when_stale` says.
    pub fn check_contact(
        &self,
        context: &mut Context<'_, '_>,
        contact: Contact,
    ) -> Result<(), Rejection> {
        match contact {
            Contact::Fresh => {}
            _ if self.allows_stale => {
                context.trace.pass(CONTACT, "no recent list", "any list, by when_stale: allow");
            }
            _ => return Err(no_list(context)),
        }
        Ok(())
    }

    /// Whether `replay` is on.
    pub fn spends_proofs(&self) -> bool {
        self.spender.is_some()
    }

    /// Spends a proof that the local record has taken. False: that record must do.
    pub fn spend(
        &mut self,
        context: &mut Context<'_, '_>,
        proof: &Proof,
        contact: Contact,
    ) -> Result<bool, Stop> {
        let outcome = match (&context.progress.spending, &mut self.spender) {
            (Some(spending), _) => spending.outcome,
            // A hub that has long been silent is not worth every request's wait.
            (None, Some(spender)) if contact == Contact::Fresh => {
                let ticket = spender.spend(&proof.id, proof.expires_at, context.now);
                let spending =
                    Spending { proof: proof.clone(), place: ticket.place, outcome: None };
                context.progress.spending = Some(Box::new(spending));
                return Err(Stop::Wait(Cause::Spending(ticket.batch)));
            }
            (None, _) => None,
        };
        let (check, found, passes) = match outcome {
            Some(Spent::Now) => (SPENDING, "a new proof", true),
            Some(Spent::Before) => (SPENDING, "one that was used at another gateway", false),
            None => (SPENDING.refusing(Code::HubUnavailable), "no answer", self.allows_stale),
        };
        context.trace.require(check, passes, found, "a new proof")?;
        Ok(outcome.is_some())
    }

    /// Whether a token that has passed is revoked by now.
    pub fn is_revoked(&mut self, io: &Io, token: &Revocable<'_>, now: Time) -> bool {
        self.revocations.refresh(io.store.as_ref(), now);
        self.revocations.find(io.store.as_ref(), token, now).is_some()
    }

    /// Whether requests wait for the list, which another worker may complete without a signal.
    pub fn is_awaited(&self) -> bool {
        self.awaited_until.is_some()
    }

    /// Whether a page is half merged.
    pub fn is_merging(&self) -> bool {
        self.revocations.follower.is_merging()
    }

    /// Goes on with a page, starts what is due, and sets the gauges.
    pub fn tick(&mut self, io: &mut Io, now: Time) {
        self.revocations.follower.merge(io.store.as_ref(), now);
        self.advance(io, now);
        if now.distance(self.gauged_at) >= GAUGE_INTERVAL {
            self.gauged_at = now;
            let is_stale = self.revocations.refresh(io.store.as_ref(), now) != Contact::Fresh;
            let set = |metric, value| io.metrics.set(Metric::Hub(metric), value);
            set(HubMetric::Revocations, self.revocations.count());
            set(HubMetric::ContactAgeSeconds, self.revocations.contact_age(now).as_secs());
            set(HubMetric::Stale, is_stale.into());
        }
    }

    pub fn start_spending(&mut self, io: &mut Io, now: Time) {
        while let Some((batch, call)) = self.spender.as_mut().and_then(|each| each.next_call(now)) {
            let id = io.calls.new_id();
            io.calls.send(id, Purpose::Spending(batch), call, now);
        }
    }

    pub fn finish_poll(&mut self, io: &mut Io, outcome: &CallOutcome, now: Time) {
        let has_page = self.revocations.follower.finish(io.store.as_ref(), outcome, now);
        let metric = if has_page { HubMetric::SyncOk } else { HubMetric::SyncFailed };
        io.metrics.count(Metric::Hub(metric));
        self.advance(io, now);
    }

    pub fn finish_spending(&mut self, io: &mut Io, id: BatchId, outcome: &CallOutcome, now: Time) {
        let finished = self.spender.as_mut().and_then(|spender| spender.finish(id, outcome, now));
        let Some(outcomes) = finished else { return };
        for outcome in &outcomes {
            let metric =
                if outcome.is_some() { HubMetric::SpendOk } else { HubMetric::SpendFailed };
            io.metrics.count(Metric::Hub(metric));
        }
        io.waiting.release(Cause::Spending(id), |progress| {
            if let Some(spending) = &mut progress.spending {
                spending.outcome = outcomes.get(spending.place).copied().flatten();
            }
        });
    }

    /// Lets another worker follow the hub at once.
    pub fn abandon(&mut self, io: &Io) {
        self.revocations.follower.abandon(io.store.as_ref());
    }

    fn check_age(&self, context: &mut Context<'_, '_>, claims: &Claims) -> Result<(), Rejection> {
        if !matches!(claims.origin, Origin::Jwt(_)) {
            return Ok(());
        }
        let (now, retention) = (context.now, self.revocations.retention_seconds() as f64);
        let kept = span(retention);
        let expected = format_args!("less than {kept} ago, as long as the hub keeps revocations");
        let Some(issued_at) = claims.issued_at else {
            let check = AGE.refusing(Code::MissingRequiredClaim);
            return Err(context.trace.reject(check, "none", expected));
        };
        let is_recent = now.seconds() - issued_at <= retention;
        context.trace.require(AGE, is_recent, moment(issued_at, now), expected)
    }

    /// Wakes the requests that need wait no longer, and makes the next call if it is due.
    fn advance(&mut self, io: &mut Io, now: Time) {
        if let Some(until) = self.awaited_until {
            let contact = self.revocations.refresh(io.store.as_ref(), now);
            if contact != Contact::Pending || now >= until {
                let goes_on =
                    contact == Contact::Fresh || (contact == Contact::Stale && self.allows_stale);
                let failure = (!goes_on).then_some(Code::HubUnavailable);
                io.waiting.release(Cause::Revocations, |progress| progress.failure = failure);
                self.awaited_until = None;
            }
        }
        self.poll(io, now);
    }

    fn poll(&mut self, io: &mut Io, now: Time) {
        if let Some(call) = self.revocations.follower.start_due(io.store.as_ref(), now) {
            let id = io.calls.new_id();
            io.calls.send(id, Purpose::Revocations, call, now);
        }
    }
}

fn no_list(context: &Context<'_, '_>) -> Rejection {
    context.trace.reject(CONTACT, "no recent list of revocations", "the whole list, from the hub")
}

/// A client has no one claim.
fn claim_of(kind: Kind) -> Option<&'static str> {
    match kind {
        Kind::Jti => Some("jti"),
        Kind::Session => Some("sid"),
        Kind::Subject => Some("sub"),
        Kind::Token | Kind::Client => None,
    }
}

fn described(Revoked { kind, entry }: Revoked, now: Time) -> impl Display {
    from_fn(move |out| {
        let whose = if kind == Kind::Token { "this" } else { "its" };
        let source = match entry.source {
            Source::Command => "tokengate revoke",
            Source::Logout => "a back-channel logout",
            Source::Event => "a security event",
            Source::Other => "the hub",
        };
        let (kind, at) = (kind.name(), moment(entry.at.into(), now));
        write!(out, "{whose} {kind} was revoked by {source} at {at}")
    })
}
