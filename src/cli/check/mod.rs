//! `tokengate check`.

mod online;
mod reach;
mod warnings;

use std::path::Path;
use std::sync::Arc;

use super::input::{self, Loaded};
use super::output::{self, GOOD, plain};
use super::{Finding, Outcome};
use crate::config::Config;

pub fn run(path: &Path, online: bool, without_secrets: bool) -> Outcome {
    let Loaded { text, config, variables } = match Loaded::parse(&input::read(path)?) {
        Ok(loaded) => loaded,
        Err(error) => {
            output::error(&input::located(path, &error));
            return Ok(Finding::No);
        }
    };
    if !without_secrets
        && variables.iter().any(|(_, is_set)| !is_set)
        && let Err(error) = Config::from_text(&text, &|name| std::env::var(name).ok())
    {
        output::error(&format!(
            "{}; --without-secrets checks the rest",
            input::located(path, &error)
        ));
        return Ok(Finding::No);
    }
    for warning in warnings::of(&config, text.root()) {
        output::warn(&input::located(path, &text.locate(warning)));
    }

    let count =
        |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let (providers, routes) =
        (count(config.providers.len(), "provider"), count(config.routes.len(), "route"));
    output::print(&format!(
        "{} is {GOOD}valid{GOOD:#}: {providers}, {routes}\n",
        plain(&input::name(path))
    ))?;
    if online { online::run(&Arc::new(config)) } else { Ok(Finding::Yes) }
}
