//! `tokengate revoke`.

mod client;
mod list;

use std::path::PathBuf;

use super::hub::lacks_hub;
use super::hub::record::{ID_BYTES, Order, is_id};
use super::input::{self, Loaded};
use super::outcome::{Finding, Outcome};
use super::output::{self, plain};
use crate::config::{Config, Provider};
use crate::fleet::protocol::{Kind, token_id};
use crate::jose::{Jws, looks_like_jwt};
use client::Client;

const HELP: &str = "\
Examples:
  tokengate revoke tokengate.yaml --subject user-7
  tokengate revoke tokengate.yaml --token - < token.txt
  tokengate revoke tokengate.yaml --list --json

It calls the configuration's hub.url with TOKENGATE_ADMIN_SECRET, and exits 0 once the hub has stored the revocation.";

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Arguments {
    /// The gateways' configuration, with `hub`
    config: PathBuf,
    #[command(flatten)]
    what: What,
    /// The provider's id, if there are several
    #[arg(long, value_name = "ID")]
    provider: Option<String>,
    /// Print the list as JSON
    #[arg(long, conflicts_with_all = ["token", "jti", "session", "subject", "client"])]
    json: bool,
}

// Ids in base64url can start with a hyphen.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct What {
    /// This token; only a digest of it is sent
    #[arg(long, allow_hyphen_values = true)]
    token: Option<String>,
    /// Tokens with this jti
    #[arg(long, value_name = "ID", allow_hyphen_values = true)]
    jti: Option<String>,
    /// Tokens with this sid
    #[arg(long, value_name = "SID", allow_hyphen_values = true)]
    session: Option<String>,
    /// This subject's tokens, issued up to now
    #[arg(long, value_name = "SUB", allow_hyphen_values = true)]
    subject: Option<String>,
    /// This client's tokens, issued up to now
    #[arg(long, value_name = "ID", allow_hyphen_values = true)]
    client: Option<String>,
    /// Show what is revoked
    #[arg(long)]
    list: bool,
}

pub fn run(arguments: Arguments) -> Outcome {
    let Arguments { config: path, what, provider, json } = arguments;
    if input::is_standard_input(&path) && what.token.as_deref() == Some("-") {
        return Err(
            "the configuration and the token cannot both come from standard input".to_owned()
        );
    }
    let config = Loaded::open(&path)?.config;
    let client = Client::new(config.hub.as_ref().ok_or_else(|| lacks_hub(&path))?)?;
    let named = provider.map(|id| find(&config, &id)).transpose()?;

    let ids = [what.token, what.jti, what.session, what.subject, what.client];
    let (kind, id, providers) =
        match Kind::ALL.into_iter().zip(ids).find_map(|(kind, id)| Some((kind, id?))) {
            None => return list::print(&client, &config, named, json).map(|()| Finding::Yes),
            Some((Kind::Token, written)) => {
                let (token, _) = input::token(&written)?;
                (Kind::Token, token_id(token.as_bytes()), providers_of(&token, &config, named)?)
            }
            Some((kind, id)) => {
                (kind, checked(kind, id)?, vec![named.map_or_else(|| sole(&config), Ok)?])
            }
        };
    let issuers = providers.iter().filter_map(|provider| provider.issuers.patterns.first());
    let order = |issuer: &String| Order { issuer: issuer.clone(), kind, id: id.clone() };
    client.revoke(&issuers.map(order).collect::<Vec<_>>())?;

    let what = match kind {
        Kind::Token => "the token".to_owned(),
        _ if kind.spares_later_tokens() => {
            format!("the tokens issued so far to {} {id:?}", kind.name())
        }
        _ => format!("the tokens of {} {id:?}", kind.name()),
    };
    let line = format!("Revoked {what}, at provider {}.", ids_of(providers.into_iter()));
    output::print(&(plain(&line) + "\n")).map(|()| Finding::Yes)
}

/// An id is compared exactly, so one that was pasted badly would revoke nothing.
fn checked(kind: Kind, id: String) -> Result<String, String> {
    let option = kind.name();
    if !is_id(&id) {
        return Err(format!("--{option} must have 1 to {ID_BYTES} bytes"));
    }
    if Jws::parse(id.as_bytes()).is_ok() {
        return Err(format!("--{option} takes an id, and this is a whole token: use --token"));
    }
    if id.trim() != id {
        output::warn(&format!("{id:?} has white space at an end, which counts"));
    }
    Ok(id)
}

/// Those that would take the token. If none would, it is not the token that was meant.
fn providers_of<'a>(
    token: &str,
    config: &'a Config,
    named: Option<&Provider>,
) -> Result<Vec<&'a Provider>, String> {
    if token.is_empty() {
        return Err("the token is empty".to_owned());
    }
    let is_named = |provider: &&Provider| named.is_none_or(|named| named.index == provider.index);
    let candidates = config.providers.iter().filter(is_named);
    let (providers, otherwise): (Vec<_>, _) = if looks_like_jwt(token.as_bytes()) {
        let jws = Jws::parse(token.as_bytes());
        // The signature is no part of what is revoked, so one that was cut short does no harm.
        let unsigned =
            token.rsplit_once('.').map(|(signed, _)| format!("{signed}.")).unwrap_or_default();
        let jws = jws.or_else(|_| Jws::parse(unsigned.as_bytes()));
        let jws = jws.map_err(|found| format!("the token is malformed: it has {found}"))?;
        let claims = jws.payload.root();
        let (issuer, tid) = (claims.get_str("iss").unwrap_or_default(), claims.get_str("tid"));
        let whose =
            named.map_or("any provider's".to_owned(), |named| format!("that of {}", named.id));
        let issuers = candidates.filter(|provider| provider.issuers.accept(issuer, tid));
        (issuers.collect(), format!("the token's issuer {issuer:?} is not {whose}"))
    } else if starts_like_jwt(token) {
        return Err(
            "the token starts as a JWT does, but is not whole: was it cut short?".to_owned()
        );
    } else {
        let opaque = candidates.filter(|provider| provider.lookups().next().is_some());
        let reason =
            "the token is not a JWT, and the provider takes no opaque ones: was it cut short?";
        (opaque.collect(), reason.to_owned())
    };
    if providers.is_empty() { Err(otherwise) } else { Ok(providers) }
}

/// A JWS header and one dot at most. An encrypted token, which is opaque here, has four.
fn starts_like_jwt(token: &str) -> bool {
    let header = token.split('.').next().unwrap_or_default();
    token.matches('.').count() < 2 && Jws::parse(format!("{header}.e30.").as_bytes()).is_ok()
}

fn find<'a>(config: &'a Config, id: &str) -> Result<&'a Provider, String> {
    config.providers.iter().find(|provider| provider.id == id).ok_or_else(|| {
        format!("no provider has the id {id:?}; there are {}", ids_of(config.providers.iter()))
    })
}

fn sole(config: &Config) -> Result<&Provider, String> {
    match config.providers.as_slice() {
        [provider] => Ok(provider),
        all => Err(format!("say with --provider whose id this is: {}", ids_of(all.iter()))),
    }
}

fn ids_of<'a>(providers: impl Iterator<Item = &'a Provider>) -> String {
    providers.map(|provider| provider.id.as_str()).collect::<Vec<_>>().join(", ")
}
