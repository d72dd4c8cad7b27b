//! The proxy-wasm driver: the only code that names the SDK.
//!
//! A trap here is an outage, and several SDK calls panic on input that a client or provider
//! controls. Those are replaced by the raw imports in [`abi`], or guarded where they are used.

mod abi;
mod calls;
mod root;
mod services;
mod stream;
mod worker;

use proxy_wasm::types::LogLevel;

proxy_wasm::main! {{
    // Envoy's own level does the filtering.
    proxy_wasm::set_log_level(LogLevel::Debug);
    proxy_wasm::set_root_context(|id| Box::new(root::Root::new(id)));
}}
