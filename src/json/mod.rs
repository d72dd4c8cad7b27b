//! JSON with no repeated names at any depth, bounded work, and numbers kept as written.

mod document;
mod parse;

pub use document::{Document, Kind, Value, quote};
pub use parse::{Error, Problem, is_number};
