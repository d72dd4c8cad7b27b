//! `check --online`: the filter's first fetches, for real.

use std::sync::Arc;
use std::time::SystemTime;

use crate::cli::output::{self, BAD, GOOD};
use crate::cli::session::Session;
use crate::cli::{Finding, Outcome};
use crate::config::{Config, Provider};
use crate::keys::KeyCache;
use crate::online::LookupKind;
use crate::time::Time;

pub fn run(config: &Arc<Config>) -> Outcome {
    let mut session = Session::new(Arc::clone(config), SystemTime::now().into());
    session.engine.tick(session.now);
    session.make_calls();
    session.take_warnings().iter().for_each(|warning| output::warn(warning));

    let mut finding = Finding::Yes;
    for (provider, cache) in config.providers.iter().zip(session.engine.published()) {
        let line = match state(provider, cache, session.now) {
            Ok(state) => format!("{GOOD}ok{GOOD:#}, {state}"),
            Err(reason) => {
                finding = Finding::No;
                format!("{BAD}failed{BAD:#}, {}", output::plain(&reason))
            }
        };
        output::print(&format!("provider {}: {line}\n", provider.id))?;
    }
    Ok(finding)
}

fn state(provider: &Provider, cache: &KeyCache, now: Time) -> Result<String, String> {
    let discovered = cache.endpoints(now);
    if provider.discovery_uri.is_some() && discovered.is_none() {
        return Err("no usable discovery document".to_owned());
    }
    for kind in [LookupKind::Introspection, LookupKind::Userinfo]
        .into_iter()
        .filter(|kind| kind.settings(provider).is_some())
    {
        kind.endpoint(provider, discovered).transpose().map_err(String::clone)?;
    }
    if !provider.keys.are_fetched {
        return Ok(format!("inline keys: {}", provider.keys.inline.keys().len()));
    }
    if provider.keys.uri.is_none() && discovered.is_some_and(|endpoints| endpoints.jwks.is_err()) {
        return Ok("it publishes no keys, so only opaque tokens can pass".to_owned());
    }
    let keys = cache.fetched_keys(now).ok_or("no usable key set")?.keys();
    match keys
        .iter()
        .filter(|key| provider.algorithms.iter().any(|algorithm| key.serves(algorithm)))
        .count()
    {
        0 => Err(format!("none of its keys is for {}", provider.algorithms.names())),
        count => Ok(format!("usable keys: {count}")),
    }
}
