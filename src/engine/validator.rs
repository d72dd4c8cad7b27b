//! A token's way: its provider's word, its claims, its binding, and the route's demands.

use std::sync::Arc;

use super::calls::Purpose;
use super::context::{Context, Io, Stop};
use super::hub::HubClient;
use super::introspector::Introspector;
use super::jwt::{self, FORM, JwtVerifier, Vouched};
use super::key_fetcher::KeyFetcher;
use super::token_cache::TokenCache;
use super::waiting::Spending;
use super::watch::Watch;
use crate::binding::{Confirmation, Proof, ProofCheck, ReplayRecord, Scheme};
use crate::config::{Candidates, Config, Mode, Provider, Route};
use crate::fleet::Contact;
use crate::host::{CallOutcome, Metric, SignatureHost};
use crate::jose::{Verifier, base64};
use crate::metrics::HubMetric;
use crate::online::{Answer, LookupKind};
use crate::policy::Selection;
use crate::policy::requirements::RouteChecks;
use crate::rejection::{Code, Rejection};
use crate::reply::Principal;
use crate::request::Request;
use crate::time::Time;
use crate::token::{ClaimChecks, Claims, Origin, Token};
use crate::trace::{Check, Trace, text};

/// How a trace describes a token that is no JWT.
pub const OPAQUE_TOKEN: &str = "an opaque token";
/// Names the proof that a filter has spent on this request, in its filter state, so that a later
/// tokengate filter does not take it for a replay. No client can write there.
pub const SPENT_PROOF: &str = "tokengate.spent_proof";
/// Follows the proof's name there once the hub has it too.
const AT_THE_HUB: &str = "+hub";

const TENANT: Check = Check::new("tenant", Code::UnknownTenant);
const REPLAY: Check = Check::new("proof replay", Code::DpopReplay);

/// A token as a request presents it.
pub struct Presentation<'c, 'r> {
    pub request: &'r Request<'r>,
    pub route: &'c Route,
    /// What chose the route, unless a library caller made it.
    pub selection: Option<&'r Selection<'c>>,
    /// The tenant that the request names.
    pub tenant: Option<&'r [u8]>,
    pub token: &'r [u8],
    /// `None` only for a library caller who checks the token's binding itself.
    pub scheme: Option<Scheme>,
    /// The value at the route's `nonce_from`.
    pub nonce: Option<&'r [u8]>,
}

/// A token that has passed every check. Only [`TokenValidator::validate`] can make one.
pub struct ValidToken {
    principal: Arc<Principal>,
    tenants: Vec<String>,
    spent_proof: Option<String>,
    watch: Option<Watch>,
}

impl ValidToken {
    pub fn principal(&self) -> &Arc<Principal> {
        &self.principal
    }

    /// The request's tenant as configured, if it maps to the token's provider; else the token's.
    pub fn tenants(&self) -> &[String] {
        &self.tenants
    }

    /// The value for [`SPENT_PROOF`].
    pub fn spent_proof(&self) -> Option<&str> {
        self.spent_proof.as_deref()
    }

    /// Only where the route has `end_streams`.
    pub fn watch(&self) -> Option<&Watch> {
        self.watch.as_ref()
    }
}

/// All that one worker remembers about tokens.
pub struct TokenValidator {
    /// One for each provider.
    keys: Vec<KeyFetcher>,
    jwts: JwtVerifier,
    introspector: Introspector,
    replay: ReplayRecord,
    pub hub: Option<HubClient>,
}

impl TokenValidator {
    pub fn new(config: &Config, signatures: Option<Box<dyn SignatureHost>>, seed: u64) -> Self {
        let verifier = Verifier::new(signatures.filter(|_| config.uses_host_crypto));
        TokenValidator {
            keys: KeyFetcher::for_providers(config),
            jwts: JwtVerifier::new(verifier, TokenCache::new(config.token_cache_size, seed)),
            introspector: Introspector::new(seed),
            replay: ReplayRecord::new(config.dpop.replay_capacity, config.dpop.max_age),
            hub: config.hub.as_ref().map(|hub| HubClient::new(hub, seed)),
        }
    }

    pub fn validate<'c>(
        &mut self,
        context: &mut Context<'_, 'c>,
        presented: &Presentation<'c, '_>,
    ) -> Result<ValidToken, Stop> {
        let (config, now) = (context.config, context.now);
        let Presentation { route, selection, tenant: requested, nonce, .. } = *presented;
        let tenants = config.tenants.as_ref();
        let tenant = tenants.zip(requested).and_then(|(tenants, name)| tenants.find(name));
        let check_claims = |token: &Token, provider: &Provider, trace: &mut Trace| {
            ClaimChecks { token, provider, route, tenants, tenant: requested, nonce, now }
                .run(trace)
        };
        let could_pass = |token: &Token, provider: &Provider| {
            check_claims(token, provider, &mut Trace::default()).is_ok()
        };

        jwt::check_size(presented.token, config.max_token_bytes, context.trace)?;
        let candidates = Candidates::new(config, route, tenant).ok_or_else(|| {
            context.trace.reject(TENANT, text(requested), "one of tenants.providers")
        })?;
        let (principal, provider) = match self.jwts.verify(
            context,
            &mut self.keys,
            presented.token,
            candidates,
            &could_pass,
        )? {
            Some(vouched) => vouched,
            None => self.look_up_opaque(context, presented, candidates)?,
        };
        context.principal = Some(Arc::clone(&principal));
        let token = &principal.token;
        check_claims(token, provider, context.trace)?;
        let revocable = principal.revocable(presented.token, provider);
        let contact = match &mut self.hub {
            Some(hub) => hub.check_revocation(context, &revocable)?,
            None => Contact::Fresh,
        };
        let proof = self.check_binding(context, presented, &token.claims)?;
        RouteChecks { route, selection, token, now }.run(context.trace)?;
        if let Some(hub) = &self.hub {
            hub.check_contact(context, contact)?;
        }
        // An opaque token on such a route has just been asked about.
        if route.introspect && matches!(token.claims.origin, Origin::Jwt(_)) {
            let keys = jwt::fetcher(&mut self.keys, provider, context.trace)?;
            self.introspector.ask(
                context,
                keys,
                (provider, LookupKind::JwtIntrospection),
                presented.token,
                true,
            )?;
        }
        // Last, so that only a request that passes takes a place in the record.
        let spent_proof = proof
            .map(|proof| self.spend(context, presented.request, &proof, contact))
            .transpose()?;
        let is_unanswered = |spending: &Spending| spending.outcome.is_none();
        if contact != Contact::Fresh
            || context.progress.spending.as_deref().is_some_and(is_unanswered)
        {
            context.io.metrics.count(Metric::Hub(HubMetric::StaleAllowed));
        }
        let watch = (route.end_streams && config.mode != Mode::Shadow)
            .then(|| Watch::new(presented.token, &principal, provider, route));

        let tenants = match tenant.filter(|tenant| tenant.provider == provider.index) {
            Some(tenant) => vec![tenant.name.clone()],
            None => token.tenant.in_effect(requested).to_vec(),
        };
        Ok(ValidToken { principal, tenants, spent_proof, watch })
    }

    /// Checks only that one of the route's providers signed a JWT, of whatever kind.
    #[cfg(feature = "cli")]
    pub fn verify_signature<'c>(
        &mut self,
        context: &mut Context<'_, 'c>,
        route: &'c Route,
        token: &[u8],
    ) -> Result<(), Stop> {
        jwt::check_size(token, context.config.max_token_bytes, context.trace)?;
        let vouched = match Candidates::new(context.config, route, None) {
            Some(candidates) => {
                self.jwts.verify(context, &mut self.keys, token, candidates, &|_, _| true)?
            }
            None => None,
        };
        Ok(context.trace.require(FORM, vouched.is_some(), OPAQUE_TOKEN, "a signed JWT")?)
    }

    /// What each provider has published, as this worker sees it.
    #[cfg(feature = "cli")]
    pub fn published(&self) -> &[KeyFetcher] {
        &self.keys
    }

    pub fn tick(&mut self, config: &Config, io: &mut Io, now: Time) {
        for (keys, provider) in self.keys.iter_mut().zip(&config.providers) {
            keys.tick(provider, io, now);
        }
        self.introspector.tick(config, io, now);
        if let Some(hub) = &mut self.hub {
            hub.tick(io, now);
        }
    }

    /// Whether requests wait for another worker, whose calls end without a signal.
    pub fn is_polling(&self) -> bool {
        self.introspector.is_awaited()
            || self.hub.as_ref().is_some_and(HubClient::is_awaited)
            || self.keys.iter().any(KeyFetcher::is_awaited)
    }

    pub fn start_queued_calls(&mut self, config: &Config, io: &mut Io, now: Time) {
        self.introspector.start_queued(config, io, now);
        if let Some(hub) = &mut self.hub {
            hub.start_spending(io, now);
        }
    }

    pub fn finish_call(
        &mut self,
        config: &Config,
        io: &mut Io,
        purpose: Purpose,
        outcome: &CallOutcome,
        now: Time,
    ) {
        match (purpose, &mut self.hub) {
            (Purpose::Revocations, Some(hub)) => hub.finish_poll(io, outcome, now),
            (Purpose::Spending(batch), Some(hub)) => hub.finish_spending(io, batch, outcome, now),
            (Purpose::Revocations | Purpose::Spending(_), None) => {}
            (Purpose::Lookup(lookup), _) => {
                self.introspector.finish(config, io, lookup, outcome, now)
            }
            (Purpose::Fetch(index, fetch), _) => {
                if let Some((keys, provider)) =
                    self.keys.get_mut(index).zip(config.providers.get(index))
                {
                    keys.finish(provider, io, fetch, outcome, now);
                }
            }
        }
    }

    /// Lets other workers take over the calls that this one will not finish.
    pub fn abandon_calls(&mut self, io: &Io) {
        if let Some(hub) = &mut self.hub {
            hub.abandon(io);
        }
        for purpose in io.calls.purposes() {
            match purpose {
                Purpose::Revocations | Purpose::Spending(_) => {}
                Purpose::Lookup(lookup) => lookup.shared.abandon(io.store.as_ref()),
                Purpose::Fetch(index, fetch) => {
                    self.keys.get(index).inspect(|keys| keys.abandon(io.store.as_ref(), fetch));
                }
            }
        }
    }

    /// Shows an opaque token to the one candidate that takes them.
    fn look_up_opaque<'c>(
        &mut self,
        context: &mut Context<'_, 'c>,
        presented: &Presentation<'c, '_>,
        candidates: Candidates<'c>,
    ) -> Result<Vouched<'c>, Stop> {
        let Presentation { route, token, .. } = *presented;
        let mut takers = candidates.iter().filter(|provider| provider.takes_opaque_tokens(route));
        let taker = takers
            .next()
            .filter(|_| takers.next().is_none() && token.iter().all(u8::is_ascii_graphic));
        let expected = "a signed JWT, or a provider with introspection";
        let provider = context.trace.require_some(FORM, taker, OPAQUE_TOKEN, expected)?;
        jwt::check_size_for(provider, context.config, token, context.trace)?;
        let kind = match route.userinfo && provider.userinfo.is_some() {
            true => LookupKind::Userinfo,
            false => LookupKind::Introspection,
        };
        let keys = jwt::fetcher(&mut self.keys, provider, context.trace)?;
        match self.introspector.ask(context, keys, (provider, kind), token, route.introspect)? {
            Answer::Active(principal) => Ok((principal, provider)),
            _ => Err(context.trace.reject(FORM, "an answer without claims", expected).into()),
        }
    }

    fn check_binding(
        &self,
        context: &mut Context<'_, '_>,
        presented: &Presentation<'_, '_>,
        claims: &Claims,
    ) -> Result<Option<Proof>, Rejection> {
        let Presentation { request, route, token, scheme: Some(scheme), .. } = *presented else {
            return Ok(None);
        };
        // It was checked before the request waited for the hub, and is used up now.
        if let Some(spending) = &context.progress.spending {
            return Ok(Some(spending.proof.clone()));
        }
        let confirmation = Confirmation::read(claims, context.trace)?;
        confirmation.check_use(scheme, route.binding, context.trace)?;
        confirmation.check_certificate(request, context.trace)?;
        let Some(thumbprint) = confirmation.key else { return Ok(None) };
        let (verifier, metrics) = (self.jwts.signatures(), context.io.metrics.as_ref());
        let (settings, now) = (&context.config.dpop, context.now);
        ProofCheck { request, token, claims, thumbprint, settings, verifier, metrics, now }
            .run(context.trace)
            .map(Some)
    }

    /// Uses a proof up here, and with `replay` at the hub. Gives the value for [`SPENT_PROOF`].
    fn spend(
        &mut self,
        context: &mut Context<'_, '_>,
        request: &Request<'_>,
        proof: &Proof,
        contact: Contact,
    ) -> Result<String, Stop> {
        let id = base64::encode(&proof.id);
        let mark = (request.filter_state)(SPENT_PROOF);
        let spent_earlier = mark.as_deref().and_then(|mark| mark.strip_prefix(id.as_bytes()));
        if spent_earlier.is_none() && context.progress.spending.is_none() {
            let first_use = self.replay.use_up(proof, context.io.store.as_ref(), context.now);
            first_use
                .map_err(|code| context.trace.reject(REPLAY.refusing(code), code, "a new proof"))?;
        }
        context.trace.pass(REPLAY, "a new proof", "a new proof");
        let is_at_the_hub = match self.hub.as_mut().filter(|hub| hub.spends_proofs()) {
            _ if spent_earlier == Some(AT_THE_HUB.as_bytes()) => true,
            Some(hub) => hub.spend(context, proof, contact)?,
            None => false,
        };
        Ok(if is_at_the_hub { id + AT_THE_HUB } else { id })
    }
}
