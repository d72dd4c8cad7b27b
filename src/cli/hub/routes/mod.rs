//! The hub's HTTP interface.

mod admin;
mod gateways;
mod http;
mod providers;
mod service;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};

pub use service::{Secrets, Service};

use super::record::ADMIN_PATH;
use crate::fleet::protocol::{PROOFS_PATH, REVOCATIONS_PATH};
use http::Failure;

/// The values of the label `route`, which a stranger must not be able to add to.
const ROUTES: [&str; 7] =
    [REVOCATIONS_PATH, PROOFS_PATH, "/logout", "/events", ADMIN_PATH, "/healthz", "/metrics"];

pub fn router(service: Arc<Service>) -> Router {
    Router::new()
        .route(REVOCATIONS_PATH, get(gateways::follow))
        .route(PROOFS_PATH, post(gateways::spend))
        .route("/logout", post(providers::logout))
        .route("/events", post(providers::security_event))
        .route(ADMIN_PATH, get(admin::list).post(admin::revoke))
        .route("/healthz", get(health))
        .route("/metrics", get(metrics))
        .layer(from_fn_with_state(service.clone(), finish))
        .with_state(service)
}

async fn finish(State(service): State<Arc<Service>>, request: Request, next: Next) -> Response {
    let route = ROUTES.into_iter().find(|route| *route == request.uri().path());
    let mut response = next.run(request).await;
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    service.metrics.count_request(route.unwrap_or("other"), response.status().as_u16());
    response
}

async fn health(State(service): State<Arc<Service>>) -> Result<&'static str, Failure> {
    service.ledger.check().await.map(|()| "ok\n").map_err(|_| {
        Failure::new(StatusCode::SERVICE_UNAVAILABLE, "The store fails; the hub's log says why.")
    })
}

async fn metrics(State(service): State<Arc<Service>>) -> impl IntoResponse {
    let metrics = &service.metrics;
    metrics.revocations.set(service.ledger.count() as i64);
    metrics.store_up.set(service.ledger.is_up().into());
    metrics.connections.set(service.server.connection_count() as i64);
    ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], metrics.text())
}
