//! Checks OAuth 2.0 access tokens.
#![allow(dead_code, unused_imports)]

mod collections;
mod config;
mod host;
mod jose;
mod json;
mod limits;
mod rejection;
mod request;
mod time;
mod trace;
mod url;
