//! The two calls of a gateway.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use log::Level;
use serde::Deserialize;

use super::http::{Failure, read_body, read_query};
use super::service::Service;
use crate::fleet::protocol::{Cursor, LONGEST_WAIT, MEDIA_TYPE, Page, Spend, Spent, USUAL_PAUSE};

#[derive(Default, Deserialize)]
#[serde(default)]
struct Follow {
    after: String,
    wait_ms: u64,
}

pub async fn follow(
    State(service): State<Arc<Service>>,
    request: Request,
) -> Result<impl IntoResponse, Failure> {
    service.require_gateway(request.headers())?;
    let Follow { after, wait_ms } = read_query(request.uri())?;
    let cursor = Cursor::new(&after).ok_or_else(|| Failure::invalid("after is not a cursor."))?;
    let deadline = tokio::time::Instant::now() + Duration::from_millis(wait_ms).min(LONGEST_WAIT);
    let enough = async {
        let mut stopping = service.stopping.subscribe();
        let _ = tokio::time::timeout_at(deadline, stopping.wait_for(|stopping| *stopping)).await;
    };
    let excerpt = service.ledger.after(&cursor, enough).await?;
    let page = Page {
        next: excerpt.next,
        is_last: excerpt.is_last,
        pause: USUAL_PAUSE,
        retention_seconds: service.retention_seconds,
        entries: excerpt.entries,
    };
    Ok(([(CONTENT_TYPE, MEDIA_TYPE)], page.encode()))
}

pub async fn spend(
    State(service): State<Arc<Service>>,
    request: Request,
) -> Result<impl IntoResponse, Failure> {
    service.require_gateway(request.headers())?;
    let body = read_body(request.into_body(), Spend::CALL_BYTES).await?;
    let spends = Spend::decode_all(&body);
    let spends = spends.ok_or_else(|| Failure::invalid("The body is not a list of proofs."))?;
    let outcomes = service.ledger.spend(spends).await.inspect_err(|error| {
        service.failures.log(Level::Error, format_args!("{error}; proofs cannot be spent"));
    })?;
    service.metrics.count_proofs(&outcomes);
    Ok(([(CONTENT_TYPE, MEDIA_TYPE)], Spent::encode_all(&outcomes)))
}
