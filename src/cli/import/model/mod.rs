//! What every original is translated into: one formula that says which requests it allows.

mod claim;
mod context;
mod formula;
mod keys;
mod path;
mod patterns;
mod pieces;
mod provider;
mod request;
mod text;

pub use claim::{Claim, Comparison, Condition, Shape};
pub use context::{Context, JWT_AUTHN, Payload};
pub use formula::{Formula, Node, Operator, Origin, Requirement, Verification};
pub use keys::Keys;
pub use path::{Ending, Pattern, Segment};
pub use provider::{Declared, Providers, Source, provider_id};
pub use request::{Dimension, Host, Request};
pub use text::{Match, Text};

use super::files::Files;
use super::notes::Notes;
use super::options::Arguments;

/// One import under way.
pub struct Import<'a> {
    pub arguments: &'a Arguments,
    pub files: &'a Files,
    pub providers: Providers,
    pub notes: Notes,
}

type Translation<'a> = dyn Fn(&mut Import<'_>) -> Result<Formula, String> + 'a;

/// Something in the files that one configuration can stand for.
pub struct Choice<'a> {
    pub title: String,
    /// What `--workload` may call it.
    pub names: Vec<String>,
    /// Whether another choice includes it.
    pub is_part: bool,
    pub translate: Box<Translation<'a>>,
}

impl<'a> Choice<'a> {
    pub fn new(
        title: String,
        translate: impl Fn(&mut Import<'_>) -> Result<Formula, String> + 'a,
    ) -> Choice<'a> {
        Choice { title, names: Vec::new(), is_part: false, translate: Box::new(translate) }
    }
}
