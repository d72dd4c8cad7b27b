//! The end of a request's checks: what its driver must do.

use std::sync::Arc;

use super::authorize::{Authorization, Permit};
use super::validator::SPENT_PROOF;
use super::watch::Watch;
use crate::config::Config;
use crate::host::Metric;
use crate::rejection::{Code, Rejection};
use crate::reply::{Edits, Principal, Reply, header_text};
use crate::request::Request;

/// What to do with a request.
pub enum Action {
    /// Send it on, with these changes.
    Forward(Edits),
    /// Answer it.
    Reply(Reply),
}

pub struct Verdict {
    pub action: Action,
    /// Why it is refused, or would be in shadow mode.
    pub rejection: Option<Rejection>,
    /// Whose token it brought, if a provider vouched for one. It may still be refused.
    pub principal: Option<Arc<Principal>>,
    /// For a forwarded request on a route with `end_streams`: see [`super::Engine::must_end`].
    pub watch: Option<Watch>,
    spent_proof: Option<String>,
}

impl Verdict {
    pub(super) fn allow(
        permit: &Permit,
        authorization: &Authorization<'_, '_>,
        config: &Config,
        request: &Request<'_>,
    ) -> Verdict {
        let (source, scheme) = authorization.credential.unzip();
        let mut edits = match permit.discards_tokens() {
            true => Edits::without_tokens(config, request, config.token_from.iter().collect()),
            false => Edits::cleaning(config, request, source),
        };
        if let Some(token) = permit.token() {
            edits.identify(
                Arc::clone(token.principal()),
                scheme.unwrap_or_default(),
                token.tenants(),
            );
        }
        Verdict {
            action: Action::Forward(edits),
            rejection: None,
            principal: permit.token().map(|token| Arc::clone(token.principal())),
            watch: permit.token().and_then(|token| token.watch().cloned()),
            spent_proof: permit.token().and_then(|token| token.spent_proof().map(str::to_owned)),
        }
    }

    /// The action is the refusal, or in shadow mode the forwarding that takes its place.
    pub(super) fn refuse(
        action: Action,
        rejection: Rejection,
        principal: Option<Arc<Principal>>,
    ) -> Verdict {
        Verdict { action, rejection: Some(rejection), principal, watch: None, spent_proof: None }
    }

    /// For a request that no check applies to.
    pub(super) fn unchecked(action: Action) -> Verdict {
        Verdict { action, rejection: None, principal: None, watch: None, spent_proof: None }
    }

    /// The refusal's code.
    pub fn code(&self) -> Option<Code> {
        self.rejection.as_ref().map(|rejection| rejection.code)
    }

    /// Calls `set` with each name and value to store in the request's filter state.
    pub fn for_each_filter_state(&self, config: &Config, mut set: impl FnMut(&str, &str)) {
        if let Some(proof) = &self.spent_proof {
            set(SPENT_PROOF, proof);
        }
        if !config.forward.filter_state {
            return;
        }
        let token = self.principal.as_ref().map(|principal| &principal.token);
        let provider = token.and_then(|token| config.providers.get(token.provider));
        let values = [
            ("tokengate.subject", token.and_then(|token| token.claims.subject())),
            ("tokengate.provider", provider.map(|provider| provider.id.as_str())),
            ("tokengate.code", self.code().map(Code::name)),
        ];
        for (name, value) in values {
            value.inspect(|value| set(name, &header_text(value)));
        }
    }

    pub(super) fn metric(&self) -> Metric {
        match (self.code(), &self.action) {
            (None, _) => Metric::Allowed,
            (Some(code), Action::Forward(_)) => Metric::ShadowDenied(code),
            (Some(code), Action::Reply(_)) => Metric::Denied(code),
        }
    }
}
