//! `tokengate generate`.

use super::Outcome;

#[derive(clap::Subcommand)]
pub enum Target {}

pub fn run(target: &Target) -> Outcome {
    match *target {}
}
