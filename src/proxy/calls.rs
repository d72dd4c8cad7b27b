//! The engine's calls as Envoy's dispatched calls.

use proxy_wasm::hostcalls;
use proxy_wasm::types::{BufferType, MapType, Status};

use super::abi::HeaderBlock;
use crate::host::{Call, CallError, CallOutcome, envoy_outcome};
use crate::limits;

/// Sends a call, and gives Envoy's token for it. Only the root may: the SDK drops the response to
/// a stream's call when that stream ends.
pub fn dispatch(call: &Call) -> Result<u32, CallError> {
    let headers = call.envoy_headers();
    hostcalls::dispatch_http_call(
        &call.cluster,
        headers.iter().map(|(name, value)| (*name, value.as_str())).collect(),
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
    if body_size > limits::RESPONSE_BYTES {
        return Err(CallError::TooLarge);
    }
    // A response that was cut off has no headers, and the SDK panics if it is asked for them.
    let block =
        (header_count > 0).then(|| HeaderBlock::read(MapType::HttpCallResponseHeaders)).flatten();
    let headers = block.as_ref().and_then(HeaderBlock::headers).unwrap_or_default();
    let body = (body_size > 0 && !headers.is_empty())
        .then(|| hostcalls::get_buffer(BufferType::HttpCallResponseBody, 0, body_size));
    envoy_outcome(&headers, body.and_then(Result::ok).flatten().unwrap_or_default())
}
