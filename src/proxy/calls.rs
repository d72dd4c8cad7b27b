//! The engine's calls as Envoy's dispatched calls.

use proxy_wasm::hostcalls;
use proxy_wasm::types::{BufferType, MapType, Status};

use super::abi::HeaderBlock;
use crate::host::{Call, CallError, CallOutcome, Response};
use crate::limits;

/// Sends a call, and gives Envoy's token for it. Only the root may: the SDK drops the response to
/// a stream's call when that stream ends.
pub fn dispatch(call: &Call) -> Result<u32, CallError> {
    let (authority, target) = (call.url.authority(), call.url.target());
    let method = if call.body.is_some() { "POST" } else { "GET" };
    let mut headers = vec![
        (":method", method),
        (":scheme", call.url.scheme()),
        (":authority", &authority),
        (":path", &target),
    ];
    headers.extend(call.headers.iter().map(|(name, value)| (*name, value.as_str())));
    hostcalls::dispatch_http_call(
        &call.cluster,
        headers,
        call.body.as_deref(),
        Vec::new(),
        call.timeout,
    )
    .map_err(|status| match status {
        Status::BadArgument => CallError::UnknownCluster(call.cluster.clone()),
        _ => CallError::NotSent,
    })
}

/// Reads the response whose callback is running.
pub fn read_response(header_count: usize, body_size: usize) -> CallOutcome {
    let broken = || CallError::Broken("the response was cut off or timed out".to_owned());
    if body_size > limits::RESPONSE_BYTES {
        return Err(CallError::TooLarge);
    }
    let block = (header_count > 0)
        .then(|| HeaderBlock::read(MapType::HttpCallResponseHeaders))
        .flatten()
        .ok_or_else(broken)?;
    let headers = block.headers().ok_or_else(broken)?;
    let joined = |wanted: &[u8]| {
        let values = headers
            .iter()
            .filter(|(name, _)| *name == wanted)
            .map(|(_, value)| String::from_utf8_lossy(value));
        values.collect::<Vec<_>>().join(",")
    };
    let body = match body_size {
        0 => Vec::new(),
        _ => hostcalls::get_buffer(BufferType::HttpCallResponseBody, 0, body_size)
            .ok()
            .flatten()
            .ok_or_else(broken)?,
    };
    Ok(Response {
        status: joined(b":status").parse().map_err(|_| broken())?,
        cache_control: joined(b"cache-control"),
        body,
    })
}
