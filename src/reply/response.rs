//! A response that the filter sends itself, in the form that its client can read.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::request::{Request, strip_prefix_in_any_case};

/// Marks the frame of a gRPC-Web body that holds the trailers.
const TRAILERS_FRAME: u8 = 0x80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The HTTP status.
    pub status: u16,
    /// For `%RESPONSE_CODE_DETAILS%`.
    pub details: &'static str,
    /// Names in lower case, with their values.
    pub headers: Vec<(&'static str, String)>,
    /// The body.
    pub body: Vec<u8>,
}

impl Reply {
    /// Envoy turns a refusal into a gRPC status by itself, but not for gRPC-Web. The status goes
    /// into a trailers frame too, because Envoy drops the content type of a reply with no body.
    pub(super) fn for_client(mut self, request: &Request<'_>) -> Reply {
        let after_type = |value| strip_prefix_in_any_case(value, "application/grpc-web");
        let Some(variant) = request.values("content-type").find_map(after_type) else {
            return self;
        };
        let (status, message) = (grpc_status(self.status), self.details);
        let trailers = format!("grpc-status:{status}\r\ngrpc-message:{message}\r\n");
        let length = (trailers.len() as u32).to_be_bytes();
        let frame = [&[TRAILERS_FRAME], &length[..], trailers.as_bytes()].concat();
        let (content_type, body) = match strip_prefix_in_any_case(variant, "-text") {
            Some(_) => ("application/grpc-web-text+proto", STANDARD.encode(frame).into_bytes()),
            None => ("application/grpc-web+proto", frame),
        };
        self.headers.retain(|(name, _)| *name != "content-type");
        self.headers.extend([
            ("content-type", content_type.to_owned()),
            ("grpc-status", status.to_string()),
            ("grpc-message", message.to_owned()),
        ]);
        Reply { status: 200, body, ..self }
    }
}

/// gRPC's own mapping, which Envoy follows.
pub fn grpc_status(http_status: u16) -> u8 {
    match http_status {
        400 => 13,
        401 => 16,
        403 => 7,
        404 => 12,
        429 | 502..=504 => 14,
        _ => 2,
    }
}
