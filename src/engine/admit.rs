//! A token's way: its provider's word, its claims, its binding, and the route's demands.

use std::sync::Arc;

use super::waiting::{Progress, RequestId, Stop};
use super::worker::Worker;
use crate::binding::{Confirmation, Proof, ProofCheck, Scheme};
use crate::config::{Candidates, Config, Route};
use crate::policy::requirements;
use crate::rejection::Code;
use crate::reply::Principal;
use crate::request::Request;
use crate::time::Time;
use crate::token::{Inspection, Origin};
use crate::trace::{Trace, compared, quoted};

/// A token, and everything of its request that bears on it.
pub struct Case<'c, 'r> {
    pub request: &'r Request<'r>,
    pub route: &'c Route,
    /// For each of the route's conditions, the value of the `{name}` that it compares.
    pub parameters: &'r [Option<Vec<u8>>],
    /// The tenant that the request names.
    pub tenant: Option<&'r [u8]>,
    pub token: &'r [u8],
    /// `None` only for a library caller who checks the token's binding itself.
    pub scheme: Option<Scheme>,
    /// The value at the route's `nonce_from`.
    pub nonce: Option<&'r [u8]>,
    pub now: Time,
}

/// How a token fared.
#[derive(Default)]
pub struct Admission<'c> {
    pub refusal: Option<Code>,
    /// Set once a provider has vouched for the token.
    pub principal: Option<Arc<Principal>>,
    /// The request's tenant as configured, if it maps to the token's provider.
    pub tenant: Option<&'c str>,
    /// What an `insufficient_scope` asks for.
    pub wanted_scopes: &'c [String],
    /// Whether the token is bound to a DPoP key.
    pub needs_dpop: bool,
}

/// One run of the checks on a [`Case`]. A request that waits gets another from the start.
pub struct Hearing<'a, 'c> {
    pub worker: &'a mut Worker,
    pub config: &'c Config,
    pub case: &'a Case<'c, 'a>,
    pub progress: Progress,
    pub trace: &'a mut Trace,
}

impl Worker {
    /// `None`: the request now waits.
    pub fn admit<'c>(
        &mut self,
        config: &'c Config,
        id: RequestId,
        case: &Case<'c, '_>,
        trace: &mut Trace,
    ) -> Option<Admission<'c>> {
        let progress = self.room.leave(id);
        let mut hearing = Hearing { worker: self, config, case, progress, trace };
        let mut admission = Admission::default();
        admission.refusal = match hearing.run(&mut admission) {
            Ok(()) => None,
            Err(Stop::Refuse(code)) => Some(code),
            Err(Stop::Wait(cause)) => {
                let code = hearing.worker.room.enter(id, cause, hearing.progress).err()?;
                Some(trace.refuse("waiting", code, || {
                    compared("too many waiting requests", "room for one more")
                }))
            }
        };
        Some(admission)
    }
}

impl<'c> Hearing<'_, 'c> {
    fn run(&mut self, admission: &mut Admission<'c>) -> Result<(), Stop> {
        let (config, case) = (self.config, self.case);
        let Case { route, now, .. } = *case;
        let tenants = config.tenants.as_ref();
        let tenant = tenants.zip(case.tenant).and_then(|(tenants, name)| tenants.find(name));
        self.check_size(config.max_token_bytes)?;
        let candidates = Candidates::new(config, route, tenant).ok_or_else(|| {
            let named = case.tenant.map(String::from_utf8_lossy);
            self.trace.refuse("tenant", Code::UnknownTenant, || {
                compared(quoted(named.as_deref()), "one of tenants.providers")
            })
        })?;

        let (principal, provider) = self.identify(candidates)?;
        let token = &admission.principal.insert(principal).token;
        admission.tenant = tenant
            .filter(|tenant| tenant.provider == provider.index)
            .map(|tenant| tenant.name.as_str());
        Inspection { token, provider, route, tenants, tenant: case.tenant, nonce: case.nonce, now }
            .run(self.trace)?;

        let mut proof = None;
        if let Some(scheme) = case.scheme {
            let confirmation = Confirmation::read(&token.claims, self.trace)?;
            admission.needs_dpop = confirmation.key.is_some();
            proof = self.check_binding(&confirmation, scheme)?;
        }
        requirements::check_step_up(route, token, now, self.trace)?;
        if let Err(wanted) = requirements::check_scopes(route, token, self.trace) {
            admission.wanted_scopes = wanted;
            return Err(Code::InsufficientScope.into());
        }
        requirements::check_conditions(route, case.parameters, token, self.trace)?;

        // An opaque token on such a route has just been asked about.
        if route.introspect && matches!(token.claims.origin, Origin::Jwt(_)) {
            self.confirm_active(provider)?;
        }
        // Last, so that only a request that passes takes a place in the record.
        if let Some(proof) = proof {
            let first_use = self.worker.replay.use_up(&proof, self.worker.store.as_ref(), now);
            self.trace.step("proof replay", first_use, || {
                compared(first_use.err().map_or("a new proof", Code::name), "a new proof")
            })?;
        }
        Ok(())
    }

    pub fn check_size(&mut self, most: usize) -> Result<(), Code> {
        let bytes = self.case.token.len();
        self.trace.check("size", bytes <= most, Code::TokenTooLarge, || {
            compared(format!("{bytes} bytes"), format!("at most {most}"))
        })
    }

    fn check_binding(
        &mut self,
        confirmation: &Confirmation<'_>,
        scheme: Scheme,
    ) -> Result<Option<Proof>, Code> {
        let Case { request, route, token, now, .. } = *self.case;
        confirmation.check_use(scheme, route.binding, self.trace)?;
        confirmation.check_certificate(request, self.trace)?;
        let Some(thumbprint) = confirmation.key else { return Ok(None) };
        let (verifier, metrics) = (&self.worker.verifier, self.worker.metrics.as_ref());
        ProofCheck {
            request,
            token,
            thumbprint,
            settings: &self.config.dpop,
            verifier,
            metrics,
            now,
        }
        .run(self.trace)
        .map(Some)
    }
}
