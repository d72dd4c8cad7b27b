//! The public routes. Anyone can call them, and only a provider's signature counts.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use log::Level;
use percent_encoding::percent_decode;

use super::http::{Failure, read_body};
use super::service::Service;
use crate::cli::hub::events::{Event, Refusal, Revocation, read_logout, read_security_event};
use crate::cli::hub::record::source_name;
use crate::cli::hub::store::StoreError;
use crate::fleet::protocol::Source;

/// Four times the default `max_token_bytes`. Real events have about 1 KB.
const BODY_BYTES: usize = 64 << 10;

type Reader = for<'a> fn(&'a Event<'_>) -> Result<Vec<Revocation<'a>>, Refusal>;

/// OpenID Connect Back-Channel Logout 1.0 §2.5 and §2.8.
pub async fn logout(State(service): State<Arc<Service>>, body: Body) -> Result<(), Failure> {
    let form = read_body(body, BODY_BYTES).await?;
    let fields = form.trim_ascii().split(|byte| *byte == b'&');
    let mut tokens = fields.filter_map(|field| field.strip_prefix(b"logout_token="));
    let (Some(token), None) = (tokens.next(), tokens.next()) else {
        let refusal = Refusal::invalid("The body must be a form with one logout_token.");
        return Err(refuse(&service, Source::Logout, refusal));
    };
    let token = percent_decode(token).decode_utf8_lossy();
    let taken = take(&service, &token, Source::Logout, read_logout).await;
    // The codes of RFC 8935 mean nothing here.
    taken.map_err(|failure| Failure::new(failure.status, failure.description))
}

/// RFC 8935 §2.
pub async fn security_event(
    State(service): State<Arc<Service>>,
    body: Body,
) -> Result<StatusCode, Response> {
    let token = read_body(body, BODY_BYTES).await.map_err(Failure::into_event_response)?;
    let token = String::from_utf8_lossy(&token);
    let taken = take(&service, &token, Source::Event, read_security_event).await;
    taken.map(|()| StatusCode::ACCEPTED).map_err(Failure::into_event_response)
}

async fn take(service: &Service, token: &str, source: Source, read: Reader) -> Result<(), Failure> {
    let refuse = |refusal| refuse(service, source, refusal);
    let event = service.verifier.verify(token.trim()).await.map_err(refuse)?;
    let records = |revocation| service.records(event.provider, event.tid(), revocation, source);
    let revocations = read(&event).map_err(refuse)?;
    service.store(revocations.iter().flat_map(records).collect()).await.map_err(|error| {
        let description = match error {
            StoreError::Full(_) => "The hub holds as many revocations as it may.",
            StoreError::Failed(_) => "The hub's store fails.",
        };
        Failure::new(StatusCode::SERVICE_UNAVAILABLE, description)
    })
}

fn refuse(service: &Service, source: Source, refusal: Refusal) -> Failure {
    let Refusal { err, description, detail } = refusal;
    let (name, reason) = (source_name(source), detail.as_ref().unwrap_or(&description));
    service.refusals.log(Level::Warn, format_args!("{name} refused: {reason}"));
    let status = match err {
        Refusal::TEMPORARY => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::BAD_REQUEST,
    };
    Failure { status, code: err, description }
}
