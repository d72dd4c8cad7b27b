//! Checks OAuth 2.0 access tokens.
#![allow(dead_code, unused_imports)]

mod binding;
mod cache;
mod collections;
mod keys;
mod online;
mod policy;
mod reply;
mod token;
mod config;
mod engine;
mod host;
#[cfg(all(feature = "filter", target_arch = "wasm32"))]
mod proxy;
mod jose;
mod json;
mod limits;
mod rejection;
mod request;
mod time;
mod trace;
mod url;
