//! Reading requests within bounds, and refusing them.

use std::time::Duration;

use axum::Json;
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Query;
use axum::http::header::{AUTHORIZATION, CONTENT_LANGUAGE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use constant_time_eq::constant_time_eq;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::cli::hub::store::StoreError;

/// For a whole body, so that a sender cannot hold a connection by dribbling.
const BODY_TIME: Duration = Duration::from_secs(10);

/// Any answer but a success.
pub struct Failure {
    pub status: StatusCode,
    pub code: &'static str,
    pub description: String,
}

impl Failure {
    pub fn new(status: StatusCode, description: impl Into<String>) -> Failure {
        let code = match status {
            StatusCode::SERVICE_UNAVAILABLE => "temporarily_unavailable",
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => "access_denied",
            _ => "invalid_request",
        };
        Failure { status, code, description: description.into() }
    }

    pub fn invalid(description: impl Into<String>) -> Failure {
        Failure::new(StatusCode::BAD_REQUEST, description)
    }

    /// With the members that RFC 8935 §2.3 names, in place of OAuth's.
    pub fn into_event_response(self) -> Response {
        self.respond("err", "description")
    }

    fn respond(self, code: &str, description: &str) -> Response {
        let body = Json(json!({code: self.code, description: self.description}));
        let mut response = (self.status, [(CONTENT_LANGUAGE, "en")], body).into_response();
        let (name, value) = match self.status {
            StatusCode::SERVICE_UNAVAILABLE => (RETRY_AFTER, "1"),
            StatusCode::UNAUTHORIZED => (WWW_AUTHENTICATE, "Bearer"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        self.respond("error", "error_description")
    }
}

/// It names the cause, so it is for callers with a secret.
impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Failure {
        Failure::new(StatusCode::SERVICE_UNAVAILABLE, error.to_string())
    }
}

/// Compares in constant time. Every valid header has one length.
pub fn has_authorization(headers: &HeaderMap, expected: &str) -> bool {
    headers
        .get(AUTHORIZATION)
        .is_some_and(|found| constant_time_eq(found.as_bytes(), expected.as_bytes()))
}

/// A body that announces more than `limit` bytes is refused unread.
pub async fn read_body(body: Body, limit: usize) -> Result<Bytes, Failure> {
    let too_large = || {
        Failure::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("The body must be whole, and at most {limit} bytes."),
        )
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    match tokio::time::timeout(BODY_TIME, axum::body::to_bytes(body, limit)).await {
        Ok(read) => read.map_err(|_| too_large()),
        Err(_) => Err(Failure::new(StatusCode::REQUEST_TIMEOUT, "The body came too slowly.")),
    }
}

pub fn read_query<T: DeserializeOwned>(uri: &Uri) -> Result<T, Failure> {
    let query = Query::try_from_uri(uri).map(|Query(query)| query);
    query.map_err(|_| Failure::invalid("The query cannot be read."))
}
