//! The host imports that the SDK lacks, or wraps in a way that panics or copies too much.
#![allow(unsafe_code)]

use proxy_wasm::types::MapType;

use crate::reply::Reply;
use crate::request::{Header, split_at_byte};

const OK: u32 = 0;
/// Lets Envoy derive a gRPC status from the HTTP one.
const NO_GRPC_STATUS: i32 = -1;

mod imports {
    use proxy_wasm::types::MapType;

    #[link(wasm_import_module = "env")]
    unsafe extern "C" {
        pub fn proxy_get_header_map_pairs(
            map: MapType,
            data: *mut *mut u8,
            size: *mut usize,
        ) -> u32;
        pub fn proxy_set_property(
            path: *const u8,
            path_size: usize,
            value: *const u8,
            value_size: usize,
        ) -> u32;
        pub fn proxy_send_local_response(
            status: u32,
            details: *const u8,
            details_size: usize,
            body: *const u8,
            body_size: usize,
            headers: *const u8,
            headers_size: usize,
            grpc_status: i32,
        ) -> u32;
    }

    #[link(wasm_import_module = "wasi_snapshot_preview1")]
    unsafe extern "C" {
        pub fn random_get(buffer: *mut u8, size: usize) -> u32;
        pub fn environ_sizes_get(count: *mut usize, size: *mut usize) -> u32;
        pub fn environ_get(pointers: *mut *mut u8, buffer: *mut u8) -> u32;
    }
}

/// A header map in the ABI's form: a count, the sizes of each pair, then the pairs' bytes, each
/// part followed by a NUL.
pub struct HeaderBlock(Vec<u8>);

impl HeaderBlock {
    /// All headers in one call and one allocation.
    pub fn read(map: MapType) -> Option<HeaderBlock> {
        let (mut data, mut size) = (std::ptr::null_mut(), 0);
        // SAFETY: the host writes only to the two locals.
        if unsafe { imports::proxy_get_header_map_pairs(map, &raw mut data, &raw mut size) } != OK
            || data.is_null()
        {
            return None;
        }
        // SAFETY: the host got `size` bytes from the SDK's allocator hook, filled them and gave them up.
        Some(HeaderBlock(unsafe { Vec::from_raw_parts(data, size, size) }))
    }

    pub fn headers(&self) -> Option<Vec<Header<'_>>> {
        let (count, rest) = self.0.split_first_chunk()?;
        let count = u32::from_le_bytes(*count) as usize;
        let (sizes, mut text) = rest.split_at_checked(count.checked_mul(8)?)?;
        let mut take = |size: [u8; 4]| {
            let (part, rest) = text.split_at_checked(u32::from_le_bytes(size) as usize)?;
            text = rest.get(1..)?;
            Some(part)
        };
        let mut headers = Vec::with_capacity(count);
        for &[name, value] in sizes.as_chunks::<4>().0.as_chunks::<2>().0 {
            headers.push((take(name)?, take(value)?));
        }
        Some(headers)
    }

    fn of(headers: &[(&str, String)]) -> HeaderBlock {
        let parts = || headers.iter().flat_map(|(name, value)| [*name, value]);
        let mut block = (headers.len() as u32).to_le_bytes().to_vec();
        block.extend(parts().flat_map(|part| (part.len() as u32).to_le_bytes()));
        for part in parts() {
            block.extend_from_slice(part.as_bytes());
            block.push(0);
        }
        HeaderBlock(block)
    }
}

/// Answers the current request. The SDK's own function cannot set the response's details.
pub fn send_reply(Reply { status, details, headers, body }: &Reply) {
    let HeaderBlock(headers) = HeaderBlock::of(headers);
    // SAFETY: the host only reads, and each pointer comes with its slice's length.
    unsafe {
        imports::proxy_send_local_response(
            u32::from(*status),
            details.as_ptr(),
            details.len(),
            body.as_ptr(),
            body.len(),
            headers.as_ptr(),
            headers.len(),
            NO_GRPC_STATUS,
        );
    }
}

/// Sets `wasm.NAME` for the current request. The SDK's own function panics if the host declines.
pub fn set_filter_state(name: &str, value: &str) {
    // SAFETY: the host only reads, and each pointer comes with its slice's length.
    unsafe { imports::proxy_set_property(name.as_ptr(), name.len(), value.as_ptr(), value.len()) };
}

/// A random number. This target's standard library has no source of them.
pub fn random() -> Option<u64> {
    let mut bytes = [0; 8];
    // SAFETY: the host writes at most the array's length.
    (unsafe { imports::random_get(bytes.as_mut_ptr(), bytes.len()) } == OK)
        .then(|| u64::from_le_bytes(bytes))
}

/// One of the VM's environment variables, which this target's standard library cannot see.
pub fn environment_variable(wanted: &str) -> Option<String> {
    let (mut count, mut size) = (0, 0);
    // SAFETY: the host writes only to the two locals.
    if unsafe { imports::environ_sizes_get(&raw mut count, &raw mut size) } != OK {
        return None;
    }
    let (mut pointers, mut buffer) = (vec![std::ptr::null_mut(); count], vec![0; size]);
    // SAFETY: both buffers have the sizes that the host asked for.
    if unsafe { imports::environ_get(pointers.as_mut_ptr(), buffer.as_mut_ptr()) } != OK {
        return None;
    }
    let mut entries = buffer.split(|&byte| byte == 0).map(|entry| split_at_byte(entry, b'='));
    let (_, value) = entries.find(|(name, _)| *name == wanted.as_bytes())?;
    String::from_utf8(value?.to_vec()).ok()
}
