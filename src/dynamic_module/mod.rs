//! The driver for Envoy's dynamic modules: the engine as a shared library, with no VM around it.
//!
//! Each worker has an engine, and decides on its own thread. An HTTP filter gets neither timers
//! nor calls that outlive a request, so the main thread ticks every engine and makes its calls.

mod abi;
mod callouts;
mod metadata;
mod pool;
mod root;
mod services;
mod signatures;
mod stream;
mod timer;
mod worker;

abi::export_hooks!(root::Root, stream::Stream);
