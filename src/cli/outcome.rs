//! How a command ends.

/// What a command found out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Finding {
    Yes,
    No,
}

/// The error is a message for the user.
pub type Outcome = Result<Finding, String>;
