//! Envoy's ABI for dynamic modules (`abi.h`), as far as 1.39 has it, behind safe wrappers.
//! One import that an Envoy lacks fails the whole load, so newer ones are looked up by name.
#![allow(unsafe_code)]

use std::ffi::{c_char, c_void};
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};
use std::sync::LazyLock;

use crate::request::Header;

pub type Opaque = *mut c_void;

/// Bytes that one side lends to the other.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Bytes<'a>(*const u8, usize, PhantomData<&'a [u8]>);

impl<'a> Bytes<'a> {
    const NULL: Self = Bytes(null(), 0, PhantomData);

    fn of(bytes: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Bytes(bytes.as_ref().as_ptr(), bytes.as_ref().len(), PhantomData)
    }

    pub fn get(self) -> &'a [u8] {
        // SAFETY: it came from a slice or from Envoy, and `'a` says for how long it is lent.
        unsafe { items(self.0, self.1) }
    }
}

/// A header's name and value.
pub type Pair<'a> = [Bytes<'a>; 2];

/// # Safety
/// `first` is null, or starts `count` items that last for `'a`.
pub unsafe fn items<'a, T>(first: *const T, count: usize) -> &'a [T] {
    // SAFETY: as the caller promises.
    if first.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(first, count) } }
}

#[repr(u32)]
#[derive(Clone, Copy)]
pub enum HeaderMap {
    Headers = 0,
    Trailers = 1,
}

/// What Envoy does after the request's headers.
#[repr(u32)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Continue = 0,
    Stop = 1,
    /// Holds the body and trailers too, and stops reading at the buffer's limit.
    StopAll = 4,
}

pub const SUCCESS: u32 = 0;
pub const CLUSTER_NOT_FOUND: u32 = 2;
pub const RESPONSE_TOO_LARGE: u32 = 2;
const DESTINATION_PORT: u32 = 27;
const PEER_CERTIFICATE_DIGEST: u32 = 38;
const LOCAL_RESET: u32 = 0;

macro_rules! imports {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        unsafe extern "C" {$(
            #[link_name = concat!("envoy_dynamic_module_callback_", stringify!($name))]
            fn $name($(_: $argument),*) $(-> $result)?;
        )*}
    };
}

imports! {
    log(u32, Bytes);
    log_enabled(u32) -> bool;
    get_concurrency() -> u32;
    http_filter_config_define_counter(Opaque, Bytes, *const Bytes, usize, &mut usize) -> u32;
    http_filter_config_define_gauge(Opaque, Bytes, *const Bytes, usize, &mut usize) -> u32;
    http_filter_config_increment_counter(Opaque, usize, *const Bytes, usize, u64) -> u32;
    http_filter_config_set_gauge(Opaque, usize, *const Bytes, usize, u64) -> u32;
    http_filter_config_http_callout(Opaque, &mut u64, Bytes, *const Pair, usize, Bytes, u64) -> u32;
    http_filter_config_scheduler_new(Opaque) -> Opaque;
    http_filter_config_scheduler_commit(Opaque, u64);
    http_filter_config_scheduler_delete(Opaque);
    http_filter_scheduler_new(Opaque) -> Opaque;
    http_filter_scheduler_commit(Opaque, u64);
    http_filter_scheduler_delete(Opaque);
    http_filter_get_worker_index(Opaque) -> u32;
    http_filter_get_attribute_int(Opaque, u32, &mut u64) -> bool;
    http_filter_get_attribute_string(Opaque, u32, &mut Bytes) -> bool;
    http_get_headers_size(Opaque, HeaderMap) -> usize;
    http_get_headers(Opaque, HeaderMap, *mut Pair) -> bool;
    http_add_header(Opaque, HeaderMap, Bytes, Bytes) -> bool;
    http_set_header(Opaque, HeaderMap, Bytes, Bytes) -> bool;
    http_clear_route_cache(Opaque);
    http_get_filter_state_bytes(Opaque, Bytes, &mut Bytes) -> bool;
    http_set_filter_state_bytes(Opaque, Bytes, Bytes) -> bool;
    http_set_dynamic_metadata_string(Opaque, Bytes, Bytes, Bytes);
    http_set_dynamic_metadata_number(Opaque, Bytes, Bytes, f64);
    http_set_dynamic_metadata_bool(Opaque, Bytes, Bytes, bool);
    http_add_dynamic_metadata_list_string(Opaque, Bytes, Bytes, Bytes) -> bool;
    http_add_dynamic_metadata_list_number(Opaque, Bytes, Bytes, f64) -> bool;
    http_add_dynamic_metadata_list_bool(Opaque, Bytes, Bytes, bool) -> bool;
    http_send_response(Opaque, u32, *const Pair, usize, Bytes, Bytes);
    http_filter_continue_decoding(Opaque);
    http_filter_reset_stream(Opaque, u32, Bytes);
}

/// Every handle below is one that Envoy still keeps, and every pointer comes from a live borrow.
macro_rules! envoy {
    ($call:expr) => {
        // SAFETY: see above; Envoy copies what it is given before it returns.
        unsafe { $call }
    };
}

type SetStruct = unsafe extern "C" fn(Opaque, Bytes, Bytes);

/// From Envoy 1.40.
static SET_STRUCT: LazyLock<Option<SetStruct>> = LazyLock::new(|| {
    unsafe extern "C" {
        fn dlsym(library: Opaque, name: *const c_char) -> Option<SetStruct>;
    }
    let name = c"envoy_dynamic_module_callback_http_set_dynamic_metadata_struct";
    envoy!(dlsym(null_mut(), name.as_ptr()))
});

pub fn has_nested_metadata() -> bool {
    SET_STRUCT.is_some()
}

/// Envoy's levels count up from trace, and the `log` crate's down from it.
pub fn write_log(level: log::Level, message: impl FnOnce() -> String) {
    let level = log::Level::Trace as u32 - level as u32;
    if envoy!(log_enabled(level)) {
        let message = message();
        envoy!(log(level, Bytes::of(&message)));
    }
}

/// Only on the main thread.
pub fn worker_count() -> usize {
    envoy!(get_concurrency()) as usize
}

fn pairs<'a>(headers: impl Iterator<Item = (&'a str, &'a str)>) -> Vec<Pair<'a>> {
    headers.map(|(name, value)| [Bytes::of(name), Bytes::of(value)]).collect()
}

/// Envoy's side of a configuration. It outlives every hook of the configuration and its streams.
#[derive(Clone, Copy)]
pub struct FilterConfig(Opaque);

// SAFETY: its statistics are atomic. `define_*` and `call` are used on the main thread only.
unsafe impl Send for FilterConfig {}
// SAFETY: likewise.
unsafe impl Sync for FilterConfig {}

impl FilterConfig {
    /// # Safety
    /// The pointer is the one that Envoy gave to the hook that makes a configuration.
    pub unsafe fn new(pointer: Opaque) -> Self {
        FilterConfig(pointer)
    }

    pub fn define_counter(self, name: &str) -> Option<usize> {
        let (name, mut id) = (Bytes::of(name), 0);
        let result = envoy!(http_filter_config_define_counter(self.0, name, null(), 0, &mut id));
        (result == SUCCESS).then_some(id)
    }

    pub fn define_gauge(self, name: &str) -> Option<usize> {
        let (name, mut id) = (Bytes::of(name), 0);
        let result = envoy!(http_filter_config_define_gauge(self.0, name, null(), 0, &mut id));
        (result == SUCCESS).then_some(id)
    }

    pub fn increment(self, id: usize) {
        envoy!(http_filter_config_increment_counter(self.0, id, null(), 0, 1));
    }

    pub fn set_gauge(self, id: usize, value: u64) {
        envoy!(http_filter_config_set_gauge(self.0, id, null(), 0, value));
    }

    /// Gives the callout's id, or why it was not sent. A hook may run before this returns.
    pub fn call<'a>(
        self,
        cluster: &str,
        headers: impl Iterator<Item = (&'a str, &'a str)>,
        body: &[u8],
        milliseconds: u64,
    ) -> Result<u64, u32> {
        let (cluster, all, body) = (Bytes::of(cluster), pairs(headers), Bytes::of(body));
        let (send, mut id) = (http_filter_config_http_callout, 0);
        match envoy!(send(self.0, &mut id, cluster, all.as_ptr(), all.len(), body, milliseconds)) {
            SUCCESS => Ok(id),
            failure => Err(failure),
        }
    }

    pub fn scheduler(self) -> Scheduler {
        Scheduler {
            pointer: envoy!(http_filter_config_scheduler_new(self.0)),
            commit: http_filter_config_scheduler_commit,
            delete: http_filter_config_scheduler_delete,
        }
    }
}

/// Has the thread of a configuration or stream run its `on_scheduled`, unless it is gone by then.
pub struct Scheduler {
    pointer: Opaque,
    commit: unsafe extern "C" fn(Opaque, u64),
    delete: unsafe extern "C" fn(Opaque),
}

// SAFETY: Envoy makes schedulers to be used from any thread.
unsafe impl Send for Scheduler {}
// SAFETY: likewise.
unsafe impl Sync for Scheduler {}

impl Scheduler {
    pub fn post(&self, event: u64) {
        envoy!((self.commit)(self.pointer, event));
    }
}

impl Drop for Scheduler {
    fn drop(&mut self) {
        envoy!((self.delete)(self.pointer));
    }
}

#[derive(Clone, Copy)]
pub enum Scalar<'a> {
    String(&'a str),
    Number(f64),
    Bool(bool),
}

/// Envoy's side of a stream, during one hook. What it lends dies at the first setter, so setters
/// take `&mut self`. What can end the stream takes `self`, and may run other hooks inside itself.
pub struct Filter(Opaque);

impl Filter {
    /// # Safety
    /// The pointer is the one that Envoy gave to the hook that is running.
    pub unsafe fn new(pointer: Opaque) -> Self {
        Filter(pointer)
    }

    pub fn worker_index(&self) -> usize {
        envoy!(http_filter_get_worker_index(self.0)) as usize
    }

    pub fn headers(&self, map: HeaderMap) -> Option<Vec<Header<'_>>> {
        let mut all = vec![[Bytes::NULL; 2]; envoy!(http_get_headers_size(self.0, map))];
        envoy!(http_get_headers(self.0, map, all.as_mut_ptr()))
            .then(|| all.into_iter().map(|[name, value]| (name.get(), value.get())).collect())
    }

    pub fn port(&self) -> Option<u64> {
        let mut port = 0;
        envoy!(http_filter_get_attribute_int(self.0, DESTINATION_PORT, &mut port)).then_some(port)
    }

    /// In hexadecimal.
    pub fn certificate_digest(&self) -> Option<&[u8]> {
        let mut digest = Bytes::NULL;
        envoy!(http_filter_get_attribute_string(self.0, PEER_CERTIFICATE_DIGEST, &mut digest))
            .then(|| digest.get())
    }

    pub fn filter_state(&self, key: &str) -> Option<&[u8]> {
        let mut value = Bytes::NULL;
        envoy!(http_get_filter_state_bytes(self.0, Bytes::of(key), &mut value)).then(|| value.get())
    }

    pub fn set_filter_state(&mut self, key: &str, value: &[u8]) {
        envoy!(http_set_filter_state_bytes(self.0, Bytes::of(key), Bytes::of(value)));
    }

    pub fn add_header(&mut self, name: &str, value: &[u8]) -> bool {
        envoy!(http_add_header(self.0, HeaderMap::Headers, Bytes::of(name), Bytes::of(value)))
    }

    /// Replaces every copy. `None` removes them.
    pub fn set_header(&mut self, map: HeaderMap, name: &str, value: Option<&[u8]>) -> bool {
        envoy!(http_set_header(self.0, map, Bytes::of(name), value.map_or(Bytes::NULL, Bytes::of)))
    }

    pub fn clear_route_cache(&mut self) {
        envoy!(http_clear_route_cache(self.0));
    }

    /// Merges a serialised `google.protobuf.Struct` into a namespace, if [`has_nested_metadata`].
    pub fn set_metadata_struct(&mut self, namespace: &str, serialised: &[u8]) {
        if let Some(set) = *SET_STRUCT {
            envoy!(set(self.0, Bytes::of(namespace), Bytes::of(serialised)));
        }
    }

    pub fn set_metadata(&mut self, namespace: &str, key: &str, value: Scalar<'_>) {
        let (at, space, key) = (self.0, Bytes::of(namespace), Bytes::of(key));
        envoy!(match value {
            Scalar::String(it) => http_set_dynamic_metadata_string(at, space, key, Bytes::of(it)),
            Scalar::Number(it) => http_set_dynamic_metadata_number(at, space, key, it),
            Scalar::Bool(it) => http_set_dynamic_metadata_bool(at, space, key, it),
        });
    }

    pub fn append_metadata(&mut self, namespace: &str, key: &str, value: Scalar<'_>) {
        let (at, space, key) = (self.0, Bytes::of(namespace), Bytes::of(key));
        envoy!(match value {
            Scalar::String(it) =>
                http_add_dynamic_metadata_list_string(at, space, key, Bytes::of(it)),
            Scalar::Number(it) => http_add_dynamic_metadata_list_number(at, space, key, it),
            Scalar::Bool(it) => http_add_dynamic_metadata_list_bool(at, space, key, it),
        });
    }

    pub fn scheduler(&self) -> Scheduler {
        Scheduler {
            pointer: envoy!(http_filter_scheduler_new(self.0)),
            commit: http_filter_scheduler_commit,
            delete: http_filter_scheduler_delete,
        }
    }

    pub fn respond(self, status: u16, headers: &[(&str, String)], body: &[u8], details: &str) {
        let all = pairs(headers.iter().map(|(name, value)| (*name, value.as_str())));
        let (body, details) = (Bytes::of(body), Bytes::of(details));
        envoy!(http_send_response(self.0, status.into(), all.as_ptr(), all.len(), body, details));
    }

    pub fn resume(self) {
        envoy!(http_filter_continue_decoding(self.0));
    }

    pub fn reset(self, details: &str) {
        envoy!(http_filter_reset_stream(self.0, LOCAL_RESET, Bytes::of(details)));
    }
}

/// A panic that left a hook would abort Envoy.
pub fn guarded<T>(hook: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(hook)).ok()
}

/// Exports the hooks. Envoy keeps one count of an `Arc<$root>` for each configuration and one of
/// an `Rc<$stream>` for each stream, and gives it back to the hook that destroys it.
macro_rules! export_hooks {
    (@export $($name:ident($($argument:tt: $kind:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        #[unsafe(export_name = concat!("envoy_dynamic_module_on_", stringify!($name)))]
        unsafe extern "C" fn $name($($argument: $kind),*) $(-> $result)? $body
    )*};
    // Envoy demands these. Zero is "continue" to each, and C lets a callee ignore its arguments.
    (@ignore $($name:ident)*) => { abi::export_hooks!(@export $($name() -> u32 { 0 })*); };
    ($root:ty, $stream:ty) => {
        #[allow(unsafe_code, unsafe_op_in_unsafe_fn)]
        const _: () = {
            use std::{ffi::c_char, ptr::null, rc::Rc, sync::Arc};
            use abi::{Bytes, Filter, FilterConfig, Flow, Opaque, Pair, guarded, items};

            /// Runs a stream's hook on a count of its own, as the hook may end the stream.
            unsafe fn enter(
                envoy: Opaque,
                stream: *const $stream,
                hook: impl FnOnce(&$stream, Filter) -> Flow,
            ) -> Flow {
                let ran = guarded(|| {
                    (!stream.is_null()).then(|| {
                        Rc::increment_strong_count(stream);
                        hook(&Rc::from_raw(stream), Filter::new(envoy))
                    })
                });
                let fail = || guarded(|| <$stream>::fail(Filter::new(envoy)));
                ran.flatten().or_else(fail).unwrap_or(Flow::Stop)
            }

            abi::export_hooks!(@export
                program_init() -> *const c_char {
                    guarded(<$root>::set_up_process).map_or(null(), |()| c"v0.1.0".as_ptr())
                }
                http_filter_config_new(envoy: Opaque, _: Bytes, text: Bytes) -> *const $root {
                    let load = || <$root>::load(FilterConfig::new(envoy), text.get());
                    guarded(load).flatten().map_or(null(), |root| Arc::into_raw(Arc::new(root)))
                }
                http_filter_config_destroy(root: *const $root) {
                    guarded(|| (!root.is_null()).then(|| Arc::from_raw(root).on_destroy()));
                }
                http_filter_config_scheduled(_: Opaque, root: Option<&$root>, event: u64) {
                    guarded(|| root.map(|root| root.on_scheduled(event)));
                }
                http_filter_config_http_callout_done(
                    _: Opaque, root: *const $root, id: u64, result: u32,
                    headers: *const Pair, header_count: usize, body: *const Bytes, chunks: usize
                ) {
                    let (headers, body) = (items(headers, header_count), items(body, chunks));
                    // A count of its own, as another thread may be destroying the configuration.
                    guarded(|| (!root.is_null()).then(|| {
                        Arc::increment_strong_count(root);
                        Arc::from_raw(root).on_response(id, result, headers, body)
                    }));
                }
                http_filter_new(root: *const $root, _: Opaque) -> *const $stream {
                    Arc::increment_strong_count(root);
                    guarded(|| Rc::into_raw(Rc::new(<$stream>::new(Arc::from_raw(root)))))
                        .unwrap_or(null())
                }
                http_filter_request_headers(envoy: Opaque, stream: *const $stream, _: bool) -> Flow {
                    enter(envoy, stream, <$stream>::on_headers)
                }
                http_filter_request_trailers(envoy: Opaque, stream: *const $stream) -> Flow {
                    enter(envoy, stream, <$stream>::on_trailers)
                }
                http_filter_scheduled(envoy: Opaque, stream: *const $stream, event: u64) {
                    enter(envoy, stream, |stream, filter| stream.on_scheduled(filter, event));
                }
                http_filter_stream_complete(_: Opaque, stream: Option<&$stream>) {
                    guarded(|| stream.map(<$stream>::on_complete));
                }
                http_filter_destroy(stream: *const $stream) {
                    guarded(|| (!stream.is_null()).then(|| Rc::from_raw(stream).on_complete()));
                }
            );
            abi::export_hooks!(@ignore
                http_filter_request_body http_filter_local_reply http_filter_http_callout_done
                http_filter_response_headers http_filter_response_body http_filter_response_trailers
                http_filter_http_stream_headers http_filter_http_stream_data
                http_filter_http_stream_trailers http_filter_http_stream_complete
                http_filter_http_stream_reset
                http_filter_downstream_above_write_buffer_high_watermark
                http_filter_downstream_below_write_buffer_low_watermark
            );
        };
    };
}

pub(super) use export_hooks;
