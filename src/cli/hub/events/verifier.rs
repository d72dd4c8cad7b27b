//! Puts an event through the checks and keys of access tokens.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::Semaphore;

use super::event::{Event, Refusal};
use crate::config::{Config, Provider, Route};
use crate::jose::Jws;
use crate::library::Validator;
use crate::rejection::Code;
use crate::token::{ClaimChecks, Claims, Token};
use crate::trace::{Detail, Trace};

/// Threads that check one provider's events. They wait while its keys are fetched, so each provider
/// has its own.
const THREADS_PER_PROVIDER: usize = 8;
/// How long an event waits for one of them.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Verifier {
    config: Arc<Config>,
    validator: Arc<Validator>,
    threads: Vec<Arc<Semaphore>>,
}

impl Verifier {
    /// The configuration must have no `hub`, or the hub would follow itself.
    pub fn new(config: Arc<Config>) -> Verifier {
        let threads = config.providers.iter().map(|_| Semaphore::new(THREADS_PER_PROVIDER).into());
        let validator = Arc::new(Validator::from_config(config.clone()));
        Verifier { threads: threads.collect(), validator, config }
    }

    pub async fn verify(&self, token: &str) -> Result<Event<'_>, Refusal> {
        let (claims, _) = parse(token)?;
        let issuer = claims.issuer().unwrap_or_default();
        let named = self.config.issuers.shortlist(issuer);
        let named = named.filter_map(|index| self.config.providers.get(index));
        let takes =
            |provider: &&Provider| provider.events.is_some() && claims.are_issued_by(provider);
        let mut refusal = Refusal {
            detail: Some(format!("no provider with events has the issuer {issuer:?}")),
            ..Refusal::new("invalid_issuer", "The hub takes no events from this issuer.")
        };
        // Several providers can share an issuer, each with an audience of its own.
        for provider in named.filter(takes).collect::<Vec<_>>() {
            let signed = self.check_signature(token, provider).await;
            match signed.and_then(|()| self.check_claims(token, provider)) {
                Ok(event) => return Ok(event),
                Err(_) if refusal.err == Refusal::TEMPORARY => {}
                Err(latest) => refusal = latest,
            }
        }
        Err(refusal)
    }

    async fn check_signature(&self, token: &str, provider: &Provider) -> Result<(), Refusal> {
        let busy = || Refusal::new(Refusal::TEMPORARY, "Too many events are waiting.");
        let threads = self.threads.get(provider.index).ok_or_else(busy)?.clone();
        let turn = tokio::time::timeout(PATIENCE, threads.acquire_owned()).await;
        let turn = turn.ok().and_then(Result::ok).ok_or_else(busy)?;
        let (validator, token, index) = (self.validator.clone(), token.to_owned(), provider.index);
        let verified = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            validator.verify_signature(&token, index)
        });
        verified
            .await
            .map_err(|_| busy())?
            .map_err(|error| refusal(error.code(), error.to_string()))
    }

    fn check_claims<'a>(&self, token: &str, provider: &'a Provider) -> Result<Event<'a>, Refusal> {
        let (claims, media_type) = parse(token)?;
        let token = Token::new(claims, provider, &self.config);
        let mut route = Route::default();
        route.audience.extend(provider.events.iter().flat_map(|events| events.audience.clone()));
        let checks = ClaimChecks {
            token: &token,
            provider,
            route: &route,
            tenants: None,
            tenant: None,
            nonce: None,
            now: SystemTime::now().into(),
        };
        checks
            .run_on_event(&mut Trace::new(Detail::Failure))
            .map_err(|rejection| refusal(rejection.code, rejection.to_string()))?;
        Ok(Event { provider, claims: token.claims, media_type })
    }
}

fn parse(token: &str) -> Result<(Claims, Option<Vec<u8>>), Refusal> {
    let malformed = |detail: String| Refusal {
        detail: Some(detail),
        ..Refusal::invalid("The token is not a signed JWT.")
    };
    let jws = Jws::parse(token.as_bytes()).map_err(|found| malformed(format!("it has {found}")))?;
    let media_type = jws.header.media_type().filter(|found| found != b"jwt");
    let origin = Claims::origin_of(&jws);
    let claims = Claims::new(jws.payload, origin);
    Ok((claims.map_err(|claim| malformed(format!("its {claim} has the wrong type")))?, media_type))
}

fn refusal(code: Code, detail: String) -> Refusal {
    let err = match code {
        _ if code.status() >= 500 => Refusal::TEMPORARY,
        Code::UntrustedIssuer => "invalid_issuer",
        Code::InvalidAudience => "invalid_audience",
        Code::AlgorithmNotAllowed | Code::KeyNotFound | Code::SignatureInvalid => "invalid_key",
        _ => "invalid_request",
    };
    Refusal { detail: Some(detail), ..Refusal::new(err, code.description()) }
}
