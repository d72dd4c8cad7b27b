//! The calls of `tokengate revoke`.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use serde::Deserialize;

use super::http::{Failure, read_body, read_query};
use super::service::Service;
use crate::cli::hub::events::Revocation;
use crate::cli::hub::keeper::{RECORDS_PER_CALL, now};
use crate::cli::hub::record::{Listing, Order};
use crate::config::Provider;
use crate::fleet::protocol::Source;

/// The most orders of one call, at 400 bytes each.
const ORDERS_BYTES: usize = 4 << 20;

pub async fn revoke(
    State(service): State<Arc<Service>>,
    request: Request,
) -> Result<Json<serde_json::Value>, Failure> {
    service.require_admin(request.headers())?;
    let body = read_body(request.into_body(), ORDERS_BYTES).await?;
    let orders = serde_json::from_slice::<Vec<Order>>(&body).ok();
    let orders = orders.filter(|orders| orders.len() <= RECORDS_PER_CALL).ok_or_else(|| {
        Failure::invalid(format!(
            "The body must be an array of up to {RECORDS_PER_CALL} objects of issuer, kind and id."
        ))
    })?;
    let (config, at, mut records) = (&service.config, now(), Vec::new());
    for Order { issuer, kind, id } in &orders {
        let revocation = Revocation::new(*kind, id, at.into());
        let revocation = revocation.map_err(|refusal| Failure::invalid(refusal.description))?;
        let named =
            config.issuers.shortlist(issuer).filter_map(|index| config.providers.get(index));
        let has_issuer = |provider: &&Provider| provider.issuers.patterns.contains(issuer);
        let before = records.len();
        for provider in named.filter(has_issuer) {
            records.extend(service.records(provider, None, &revocation, Source::Command));
        }
        if records.len() == before {
            let reason =
                format!("No provider in the hub's configuration has the issuer {issuer:?}.");
            return Err(Failure::invalid(reason));
        }
    }
    service.store(records).await?;
    Ok(Json(serde_json::json!({"revoked": orders.len()})))
}

#[derive(Deserialize)]
struct List {
    from: Option<String>,
}

pub async fn list(
    State(service): State<Arc<Service>>,
    request: Request,
) -> Result<Json<Listing>, Failure> {
    service.require_admin(request.headers())?;
    let List { from } = read_query(request.uri())?;
    let from = from.map(|from| from.parse()).transpose();
    let from = from.map_err(|()| Failure::invalid("from is not the next of an answer."))?;
    Ok(Json(service.ledger.list(from.unwrap_or_default()).await?))
}
