//! A request's way: route, credential, token, then forward or refuse.

use super::admit::{Admission, Case};
use super::worker::Worker;
use super::{Action, Engine, RequestId, Verdict};
use crate::binding::Scheme;
use crate::config::{Auth, Binding, Config, Mode, Route, Source};
use crate::host::Metric;
use crate::policy::credential::{self, Credential};
use crate::policy::{Selection, named_tenant};
use crate::rejection::Code;
use crate::reply::{Edits, Refusal, forged_headers, header_text};
use crate::request::Request;
use crate::time::Time;
use crate::trace::{Trace, compared, quoted};

/// What is known of a request when its check ends.
#[derive(Default)]
struct Findings<'c> {
    route: Option<&'c Route>,
    /// Where the checked token was.
    source: Option<&'c Source>,
    scheme: Scheme,
    admission: Admission<'c>,
}

impl Engine {
    /// Checks a request. `None`: it must wait, and there may be calls to make for it.
    pub fn decide(
        &mut self,
        id: RequestId,
        request: &Request<'_>,
        now: Time,
        trace: &mut Trace,
    ) -> Option<Verdict> {
        let config = self.config.as_ref();
        if config.mode == Mode::Disabled {
            trace.note("mode", || compared("disabled", "nothing"));
            self.worker.metrics.count(Metric::Allowed);
            let edits =
                Edits { removed: forged_headers(config, request.headers), ..Edits::default() };
            return Some(Verdict { action: Action::Forward(edits), code: None, principal: None });
        }
        if let Some(reply) = self.resources.serve(config, &self.router, request) {
            trace.note("route", || compared("resource metadata", "no token"));
            return Some(Verdict { action: Action::Reply(reply), code: None, principal: None });
        }

        let selection = self.router.select(config, request);
        let description = selection.as_ref().ok().map(|selection| selection.index);
        let selection = trace.step("route", selection, || match description {
            Some(Some(index)) => {
                compared(format!("routes[{index}]"), "the first route that matches")
            }
            Some(None) => compared("the default route", "the first route that matches"),
            None => compared("a path that backends read in different ways", "one reading"),
        });
        let mut findings = Findings::default();
        let visit = Visit { config, id, request, now };
        match selection
            .and_then(|selection| visit.check(&mut self.worker, &selection, &mut findings, trace))
        {
            Ok(Step::Waits) => return None,
            Ok(Step::Ends) => {}
            Err(code) => findings.admission.refusal = Some(code),
        }
        Some(self.conclude(request, findings, now))
    }

    fn conclude(&self, request: &Request<'_>, findings: Findings<'_>, now: Time) -> Verdict {
        let config = self.config.as_ref();
        let Findings { route, source, scheme, admission } = findings;
        let Admission { refusal, principal, tenant, wanted_scopes, needs_dpop } = admission;
        let cleaned = || Edits::cleaning(config, request, source);
        let (metric, action) = match refusal {
            None => {
                let identity = principal.clone().map(|principal| (principal, scheme));
                let tenant = tenant
                    .or(principal.as_ref().and_then(|principal| principal.token.tenant.as_deref()));
                (
                    Metric::Allowed,
                    Action::Forward(Edits {
                        identity,
                        tenant: tenant.map(header_text),
                        ..cleaned()
                    }),
                )
            }
            Some(code) if config.mode == Mode::Shadow => (
                Metric::ShadowDenied(code),
                Action::Forward(Edits { shadow_denied: Some(code), ..cleaned() }),
            ),
            Some(code) => {
                let is_dpop = needs_dpop
                    || scheme == Scheme::Dpop
                    || route.is_some_and(|route| route.binding == Some(Binding::Dpop));
                let refusal = Refusal {
                    code,
                    route,
                    is_dpop,
                    wanted_scopes,
                    metadata_url: self.resources.url_for(request),
                };
                (Metric::Denied(code), Action::Reply(refusal.reply(config, now)))
            }
        };
        self.worker.metrics.count(metric);
        Verdict { action, code: refusal, principal }
    }
}

enum Step {
    Waits,
    Ends,
}

/// One presentation of a request.
struct Visit<'c, 'r> {
    config: &'c Config,
    id: RequestId,
    request: &'r Request<'r>,
    now: Time,
}

impl<'c, 'r> Visit<'c, 'r> {
    fn check(
        &self,
        worker: &mut Worker,
        selection: &Selection<'c>,
        findings: &mut Findings<'c>,
        trace: &mut Trace,
    ) -> Result<Step, Code> {
        let Visit { config, request, .. } = *self;
        let route = selection.route;
        findings.route = Some(route);
        if route.auth == Auth::Deny {
            return Err(trace
                .refuse("access", Code::AccessDenied, || compared("auth: deny", "another route")));
        }
        if route.auth == Auth::None || (config.allow_cors_preflight && request.is_preflight()) {
            trace.note("access", || compared("auth: none, or an allowed preflight", "no token"));
            return Ok(Step::Ends);
        }

        let several = |trace: &mut Trace, name, code| {
            trace.refuse(name, code, || compared("several values", "at most one"))
        };
        let found = self.find_token().map_err(|code| several(trace, "token", code))?;
        let tenant = config
            .tenants
            .as_ref()
            .map_or(Ok(None), |tenants| named_tenant(tenants, request, selection));
        let tenant = tenant.map_err(|code| several(trace, "tenant", code))?;
        trace.check(
            "token",
            found.is_some() || route.auth == Auth::Optional,
            Code::MissingToken,
            || {
                let sources: Vec<String> =
                    config.token_from.iter().map(Source::to_string).collect();
                let place = found.as_ref().map(|(source, _)| format!("one in {source}"));
                compared(
                    place.unwrap_or_else(|| quoted(None)),
                    format!("one in {}", sources.join(" or ")),
                )
            },
        )?;
        let Some((source, Credential { value, scheme })) = found else { return Ok(Step::Ends) };
        (findings.source, findings.scheme) = (Some(source), scheme);
        let nonce =
            route.nonce_from.as_ref().map_or(Ok(None), |source| credential::read(source, request));
        let nonce = nonce.map_err(|code| several(trace, "nonce", code))?;

        let case = Case {
            request,
            route,
            parameters: &selection.parameters,
            tenant: tenant.as_deref(),
            token: &value,
            scheme: Some(scheme),
            nonce: nonce.as_ref().map(|nonce| nonce.value.as_ref()),
            now: self.now,
        };
        let Some(admission) = worker.admit(config, self.id, &case, trace) else {
            return Ok(Step::Waits);
        };
        findings.admission = admission;
        Ok(Step::Ends)
    }

    /// The first source that holds a token. The later ones must be unambiguous too.
    fn find_token(&self) -> Result<Option<(&'c Source, Credential<'r>)>, Code> {
        self.config.token_from.iter().try_fold(None, |first, source| {
            Ok(first
                .or(credential::read(source, self.request)?.map(|credential| (source, credential))))
        })
    }
}
