//! The hosts that the filter will call.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use crate::cli::input::{self, Loaded};
use crate::cli::output;
use crate::cli::session::Session;
use crate::config::{Config, Provider, Text};
use crate::keys::Endpoints;
use crate::url::Url;

/// For a discovery document's host: where its keys and its userinfo endpoint are known to be.
const SCATTERED: [(&str, &str, &str); 1] =
    [("accounts.google.com", "https://www.googleapis.com", "https://openidconnect.googleapis.com")];

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, JSON or YAML
    config: PathBuf,
    /// Fetch the discovery documents, to find keys and endpoints on other hosts
    #[arg(long)]
    online: bool,
    /// Another host that a discovery document names, such as keys.example.com; may be repeated
    #[arg(long = "host", value_name = "HOST", value_parser = read_host)]
    hosts: Vec<Url>,
}

fn read_host(text: &str) -> Result<Url, String> {
    let scheme = if text.contains("://") { "" } else { "https://" };
    Url::parse(&format!("{scheme}{text}")).map_err(|reason| format!("it {reason}"))
}

/// A part of the configuration that has a `cluster` setting.
#[derive(Clone, Copy, PartialEq)]
pub enum Caller {
    Provider(usize),
    Hub,
}

/// A scheme, host and port that the filter calls.
pub struct Call {
    pub caller: Caller,
    pub url: Url,
    /// The cluster that the configuration names for it.
    pub named: Option<String>,
}

impl Call {
    /// The cluster that the filter would ask for, were the configuration left as it is.
    pub fn cluster(&self) -> String {
        self.named.clone().unwrap_or_else(|| outbound(&self.url.host, self.url.port))
    }
}

/// Istio's name for a cluster, which is also the filter's default.
pub fn outbound(host: &str, port: u16) -> String {
    format!("outbound|{port}||{host}")
}

/// A configuration, and where its calls go.
pub struct Plan {
    pub path: PathBuf,
    pub text: Text,
    pub config: Arc<Config>,
    /// The environment variables that hold its secrets.
    pub variables: Vec<String>,
    pub calls: Vec<Call>,
    /// Whether a discovery document that was not read could name more.
    is_guess: bool,
}

impl Plan {
    pub fn new(arguments: &Arguments) -> Result<Plan, String> {
        let Loaded { text, config, variables } = Loaded::open(&arguments.config)?;
        let config = Arc::new(config);
        let discovers = config.providers.iter().any(|provider| provider.discovery_uri.is_some());
        if !discovers && !arguments.hosts.is_empty() {
            output::warn("--host has no effect, because no provider uses discovery");
        }
        let session = (arguments.online && discovers).then(|| fetch(&config));
        let mut calls = Vec::new();
        for provider in &config.providers {
            let mut urls = configured(provider);
            if let Some(discovery) = &provider.discovery_uri {
                urls.extend(match &session {
                    Some(session) => discovered(provider, session)?,
                    None => expected(provider, discovery),
                });
                urls.extend(arguments.hosts.iter().cloned());
            }
            calls.extend(distinct(urls.iter().map(origin)).into_iter().map(|url| Call {
                caller: Caller::Provider(provider.index),
                named: provider.clusters.named_for(&url).map(str::to_owned),
                url,
            }));
        }
        calls.extend(config.hub.iter().map(|hub| Call {
            caller: Caller::Hub,
            url: origin(&hub.url),
            named: hub.cluster.clone(),
        }));
        refuse_mixed_schemes(&arguments.config, &distinct(calls.iter().map(|call| &call.url)))?;
        Ok(Plan {
            path: arguments.config.clone(),
            text,
            config,
            variables: variables.into_iter().map(|(name, _)| name).collect(),
            calls,
            is_guess: discovers && !arguments.online,
        })
    }

    /// The comment that the output starts with.
    pub fn heading(&self, target: &str) -> String {
        let mut heading = format!("# Written by `tokengate generate {target}`.\n");
        if self.is_guess {
            heading += "# If a discovery document names hosts that are missing here, generate it again\n\
                        # with --online or --host.\n";
        }
        heading
    }
}

fn configured(provider: &Provider) -> Vec<Url> {
    let endpoints = provider.lookups().filter_map(|lookup| lookup.endpoint.as_ref());
    provider.discovery_uri.iter().chain(&provider.keys.uri).chain(endpoints).cloned().collect()
}

/// Which of keys, introspection and userinfo are left to discovery.
fn left_to_discovery(provider: &Provider) -> [bool; 3] {
    [
        provider.keys.are_fetched && provider.keys.uri.is_none(),
        provider.introspection.as_ref().is_some_and(|own| own.lookup.endpoint.is_none()),
        provider.userinfo.as_ref().is_some_and(|own| own.endpoint.is_none()),
    ]
}

fn expected(provider: &Provider, discovery: &Url) -> Vec<Url> {
    let [needs_keys, _, needs_userinfo] = left_to_discovery(provider);
    let known = SCATTERED.iter().filter(|(host, ..)| *host == discovery.host);
    known
        .flat_map(|(_, keys, userinfo)| [(needs_keys, keys), (needs_userinfo, userinfo)])
        .filter_map(|(is_needed, url)| Url::parse(url).ok().filter(|_| is_needed))
        .collect()
}

fn fetch(config: &Arc<Config>) -> Session {
    let mut session = Session::new(Arc::clone(config), SystemTime::now().into());
    session.engine.tick(session.now);
    session.make_calls();
    session.take_warnings().iter().for_each(|warning| output::warn(warning));
    session
}

fn discovered(provider: &Provider, session: &Session) -> Result<Vec<Url>, String> {
    let id = &provider.id;
    let published = session.engine.published().get(provider.index);
    let Endpoints { jwks, introspection, userinfo } = published
        .and_then(|published| published.endpoints(session.now))
        .ok_or_else(|| format!("the provider {id} has no usable discovery document"))?;
    let urls: Vec<Url> = [jwks, introspection, userinfo]
        .into_iter()
        .zip(left_to_discovery(provider))
        .filter_map(|(url, is_needed)| url.clone().ok().filter(|_| is_needed))
        .collect();
    // With a named cluster the filter leaves this check to whoever defines the cluster.
    let is_secure = provider.discovery_uri.as_ref().is_some_and(|url| url.secure);
    match urls.iter().find(|url| is_secure && !url.secure) {
        Some(url) => Err(format!(
            "the provider {id} publishes {url}, which is plain HTTP; configure it if that is meant"
        )),
        None => Ok(urls),
    }
}

/// Clusters are chosen by host and port, so a call meant for TLS could go out in the clear.
fn refuse_mixed_schemes(path: &Path, origins: &[&Url]) -> Result<(), String> {
    let has_twin = |url: &&&Url| origins.contains(&&Url { secure: false, ..(**url).clone() });
    match origins.iter().filter(|url| url.secure).find(has_twin) {
        Some(Url { host, port, .. }) => {
            Err(format!("{} calls {host}:{port} by both HTTP and HTTPS", input::name(path)))
        }
        None => Ok(()),
    }
}

fn origin(url: &Url) -> Url {
    Url { path: String::new(), query: None, ..url.clone() }
}

/// The items in their order, each once.
pub fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for item in items {
        if !seen.contains(&item) {
            seen.push(item);
        }
    }
    seen
}

/// A host as sockets and certificates name it: no brackets, and no dot at its end.
pub fn bare(host: &str) -> &str {
    host.trim_matches(['[', ']']).trim_end_matches('.')
}

pub fn is_address(host: &str) -> bool {
    bare(host).parse::<IpAddr>().is_ok()
}

/// The same, with an address in its shortest spelling, because Envoy compares them as text.
pub fn certified_name(host: &str) -> String {
    bare(host).parse().map_or(bare(host).to_owned(), |address: IpAddr| address.to_string())
}
