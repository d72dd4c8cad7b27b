//! Checks OAuth 2.0 access tokens.
#![allow(dead_code, unused_imports)]

mod binding;
mod cache;
mod collections;
mod config;
mod engine;
mod host;
mod jose;
mod json;
mod keys;
mod limits;
mod online;
mod policy;
#[cfg(all(feature = "filter", target_arch = "wasm32"))]
mod proxy;
mod rejection;
mod reply;
mod request;
mod time;
mod token;
mod trace;
mod url;
