//! Sphereon's `jwt.validation.*` properties.

use java_properties::PropertiesIter;

use super::files::PROPERTY_PREFIX as PREFIX;
use super::model::{Keys, provider_id};
use super::notes::Notes;
use super::options::Arguments;
use crate::cli::generate::yaml::{Node, node};

/// Sphereon's default, which is narrower than tokengate's.
const ALGORITHMS: [&str; 2] = ["RS256", "ES256"];
const PRESETS: [(&str, Option<&str>); 6] = [
    ("oidc", None),
    ("custom", None),
    ("keycloak", Some("keycloak")),
    ("azuread", Some("entra")),
    ("auth0", Some("auth0")),
    ("okta", Some("okta")),
];

/// A name without what its spellings differ in.
fn folded(name: &str) -> String {
    name.replace(['_', '-'], "").to_ascii_lowercase()
}

/// The properties that are not yet taken, named without the prefix.
struct Properties(Vec<(String, String)>);

impl Properties {
    fn parse(file: &str, text: &str) -> Result<Properties, String> {
        let mut all: Vec<(String, String)> = Vec::new();
        let keep = |key: String, value: String| {
            if let Some(key) = key.strip_prefix(PREFIX) {
                all.push((key.to_owned(), value.trim().to_owned()));
            }
        };
        PropertiesIter::new_with_encoding(text.as_bytes(), encoding_rs::UTF_8)
            .read_into(keep)
            .map_err(|error| format!("{file}: {error}"))?;
        match all.iter().find(|(_, value)| value.contains("${")) {
            Some((key, _)) => Err(format!("{PREFIX}{key} has a placeholder; write its value")),
            None => Ok(Properties(all)),
        }
    }

    /// The value of `owner.name`, however `name` is spelt. The last of several counts.
    fn take(&mut self, owner: &str, name: &str) -> Option<String> {
        let is_it = |(key, _): &mut (String, String)| {
            key.strip_prefix(owner).is_some_and(|rest| folded(rest) == folded(name))
        };
        let (_, value) = self.0.extract_if(.., is_it).last()?;
        Some(value).filter(|value| !value.is_empty())
    }

    /// A list, written with commas or as `name[0]`, `name[1]`.
    fn take_list(&mut self, owner: &str, name: &str) -> Vec<String> {
        let joined = self.take(owner, name).unwrap_or_default();
        let items = joined.split(',').map(str::trim).filter(|item| !item.is_empty());
        let indexed = (0..).map_while(|index| self.take(owner, &format!("{name}[{index}]")));
        items.map(str::to_owned).chain(indexed).collect()
    }

    fn take_as<T: std::str::FromStr>(
        &mut self,
        owner: &str,
        name: &str,
        expected: &str,
    ) -> Result<Option<T>, String> {
        let parsed = self.take(owner, name).map(|value| value.to_ascii_lowercase().parse());
        parsed.transpose().map_err(|_| format!("{PREFIX}{owner}{name} must be {expected}"))
    }

    fn tenants(&self) -> Vec<String> {
        let mut names = Vec::new();
        for (key, _) in &self.0 {
            let name = key.strip_prefix("tenants.").and_then(|rest| rest.rsplit_once('.'));
            names
                .extend(name.map(|(name, _)| name.to_owned()).filter(|name| !names.contains(name)));
        }
        names
    }
}

pub fn convert(
    file: &str,
    text: &str,
    arguments: &Arguments,
    notes: &mut Notes,
) -> Result<Node, String> {
    let mut properties = Properties::parse(file, text)?;
    let mut providers = Vec::new();
    if properties.0.iter().any(|(key, _)| key.starts_with("default.")) {
        providers.push(read_provider(&mut properties, "default.", "default", arguments, notes)?);
    }
    let mut tenants = Vec::new();
    for tenant in properties.tenants() {
        let id =
            if tenant == "default" { "tenant-default".to_owned() } else { provider_id(&tenant) };
        providers.push(read_provider(
            &mut properties,
            &format!("tenants.{tenant}."),
            &id,
            arguments,
            notes,
        )?);
        tenants.push((tenant, id));
    }
    let header = arguments.tenant_header.as_str();
    if !tenants.is_empty() {
        notes.warn(format!(
            "the properties do not say where a request names its tenant; it is now the header {header}"
        ));
    }
    let is_disabled = properties.take_as("", "enabled", "true or false")? == Some(false);
    if is_disabled {
        notes.warn(format!("{PREFIX}enabled is false, so the result lets every request through"));
    }
    let routes = read_anonymous(&mut properties, notes)?;
    for (key, _) in &properties.0 {
        notes.warn(format!("{PREFIX}{key} is not carried over"));
    }
    notes.warn("scopes and claims that the application's code demands are not in the properties; write them as routes");
    notes.differ(Keys::STALE);
    let has_tenants = !tenants.is_empty();
    Ok(node!({
        "providers": (Node::list(providers)),
        "tenants": (has_tenants.then(|| node!({"from": {"header": header}, "providers": (Node::map(tenants))}))),
        "routes": routes,
        "mode": (is_disabled.then_some("disabled")),
    }))
}

fn read_provider(
    properties: &mut Properties,
    owner: &str,
    id: &str,
    arguments: &Arguments,
    notes: &mut Notes,
) -> Result<Node, String> {
    let place = format!("{PREFIX}{}", owner.trim_end_matches('.'));
    let issuer =
        properties.take(owner, "issuer").ok_or_else(|| format!("{place} has no issuer"))?;
    let kind = folded(&properties.take(owner, "type").unwrap_or("oidc".to_owned()));
    let (_, preset) = PRESETS.into_iter().find(|(name, _)| *name == kind).ok_or_else(|| {
        format!("{place}.type must be OIDC, KEYCLOAK, AZURE_AD, AUTH0, OKTA or CUSTOM")
    })?;
    let mut audience = Vec::from_iter(properties.take(owner, "audience"));
    if audience.is_empty() && !arguments.no_audience {
        if arguments.audience.is_empty() {
            return Err(Arguments::ask_for_audience(place));
        }
        notes.warn(format!("{place} checked no audience; it now demands that of --audience"));
        audience.clone_from(&arguments.audience);
    }
    let mut algorithms = properties.take_list(owner, "allowed-algorithms");
    if algorithms.is_empty() {
        algorithms = ALGORITHMS.map(str::to_owned).into();
    }
    let first = properties.take(owner, "tenant-claim");
    let others = properties.take_list(owner, "tenant-claim-alternatives");
    let first = first.or_else(|| (!others.is_empty()).then(|| "tenant_id".to_owned()));
    let mut seconds = |name| properties.take_as::<u64>(owner, name, "a whole number");
    let (skew, ttl) = (seconds("clock-skew-seconds")?, seconds("jwks-cache-ttl-seconds")?);
    Ok(node!({
        "id": id,
        "preset": preset,
        "issuer": issuer,
        "no_audience": (audience.is_empty().then_some(true)),
        "audience": (Node::one_or_many(audience)),
        "jwks_uri": (properties.take(owner, "jwks-uri")),
        "discovery_uri": (properties.take(owner, "discovery-uri")),
        "algorithms": (Node::one_or_many(algorithms)),
        "clock_skew_seconds": skew,
        "jwks_cache_ttl_seconds": (ttl.map(|ttl| ttl.max(1))),
        "required_claims": (Node::one_or_many(properties.take_list(owner, "required-claims"))),
        "tenant_claims": (Node::one_or_many(first.into_iter().chain(others))),
    }))
}

fn read_anonymous(properties: &mut Properties, notes: &mut Notes) -> Result<Node, String> {
    let is_allowed = properties.take_as("anonymous.", "allowed", "true or false")? == Some(true);
    let written = properties.take_list("anonymous.", "allowed-paths");
    if is_allowed == written.is_empty() {
        notes.warn(format!(
            "{PREFIX}anonymous opens nothing: it needs both allowed=true and allowed-paths"
        ));
    }
    let mut paths = Vec::new();
    for path in written.iter().filter(|_| is_allowed) {
        let tree = path.strip_suffix("/**").or(path.strip_suffix("/*"));
        if !path.starts_with('/') || tree.unwrap_or(path).contains(['*', '?', '{']) {
            notes.warn(format!("the anonymous path {path} is not carried over, and needs a token"));
        } else if let Some(tree) = tree {
            notes.warn(format!("{path} now opens {tree}/ itself and all below it, at any depth"));
            paths.push(format!("{tree}/*"));
        } else {
            paths.push(path.clone());
        }
    }
    let has_paths = !paths.is_empty();
    Ok(has_paths.then(|| node!([{"path": (Node::one_or_many(paths)), "auth": "none"}])).into())
}
