//! `tokengate import`.

use super::Outcome;

#[derive(clap::Args)]
pub struct Arguments {}

pub fn run(_: &Arguments) -> Outcome {
    Err("import is not built yet".to_owned())
}
