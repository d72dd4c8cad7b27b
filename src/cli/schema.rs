//! `tokengate schema`.

pub use crate::config::schema as build;
