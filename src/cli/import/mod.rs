//! `tokengate import`: a configuration from another validator's. Where the two cannot agree, the
//! result is the stricter, and a warning says so.

mod demand;
mod fields;
mod istio;
mod jwt_authn;
mod keys;
mod matcher;
mod properties;
mod providers;
mod routes;

use std::path::PathBuf;

use super::generate::yaml::Node;
use super::input::{self, Loaded};
use super::{Finding, Outcome, output};
use crate::config::Text;
use crate::config::text::decode;
use crate::json::Value;

const EXAMPLES: &str = "\
Examples:
  tokengate import envoy.yaml > tokengate.yaml
  kubectl get requestauthentication orders -o yaml | tokengate import - --audience orders
  tokengate import application.properties --tenant-header x-tenant

Read the warnings: they name all that is not carried over.
Exit status 1 means that the result needs an edit before it loads.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// An Envoy file with jwt_authn, an Istio RequestAuthentication, or jwt.validation.* properties
    file: PathBuf,
    /// The audience for providers that check none; may be repeated
    #[arg(long)]
    audience: Vec<String>,
    /// Which filter or RequestAuthentication to take if there are several, from 1
    #[arg(long, value_name = "N")]
    pick: Option<usize>,
    /// Read Envoy's `prefix: /api` as /api and all below it, so that it no longer guards /apis
    #[arg(long)]
    whole_segments: bool,
    /// For properties with tenants: the header that names a request's tenant
    #[arg(long, value_name = "NAME", default_value = "x-tenant-id")]
    tenant_header: String,
}

/// One import under way.
struct Import<'a> {
    arguments: &'a Arguments,
    warnings: Vec<String>,
}

impl Import<'_> {
    fn warn(&mut self, message: impl Into<String>) {
        let message = message.into();
        if !self.warnings.contains(&message) {
            self.warnings.push(message);
        }
    }

    /// A provider's `audience`: its own, else the command line's.
    fn audience(&mut self, provider: &str, own: Vec<&str>) -> Result<Node, String> {
        if !own.is_empty() {
            return Ok(Node::one_or_many(own));
        }
        if self.arguments.audience.is_empty() {
            return Err(format!(
                "{provider} checks no audience, so it takes tokens meant for any API; name yours with --audience"
            ));
        }
        self.warn(format!("{provider} checked no audience; it now demands that of --audience"));
        Ok(Node::one_or_many(self.arguments.audience.clone()))
    }
}

pub fn run(arguments: &Arguments) -> Outcome {
    let mut import = Import { arguments, warnings: Vec::new() };
    let yaml = convert(&input::read(&arguments.file)?, &mut import)?.to_yaml()?;
    output::print(&yaml)?;
    import.warnings.iter().for_each(|warning| output::warn(warning));
    match Loaded::parse(yaml.as_bytes()) {
        Ok(_) => Ok(Finding::Yes),
        Err(error) => {
            output::error(&format!("the result needs an edit before it loads: {error}"));
            Ok(Finding::No)
        }
    }
}

fn convert(bytes: &[u8], import: &mut Import<'_>) -> Result<Node, String> {
    let path = &import.arguments.file;
    let located = |error| input::located(path, &error);
    let text = decode(bytes).or_else(|error| properties::from_latin1(bytes).ok_or(error));
    let text = text.map_err(located)?;
    if properties::are_in(&text) {
        return properties::convert(&text, import);
    }
    let documents = Text::parse_all(text.as_bytes()).map_err(located)?;
    let objects: Vec<Value<'_>> =
        documents.iter().flat_map(|document| fields::objects(document.root())).collect();
    let mut candidates: Vec<Value<'_>> = Vec::new();
    for candidate in objects.iter().filter_map(|&own| jwt_authn::find(own).or(istio::find(own))) {
        // Listeners often repeat one filter.
        if !candidates.iter().any(|other| Node::from(*other) == Node::from(candidate)) {
            candidates.push(candidate);
        }
    }
    let chosen = choose(&candidates, import)?;
    match istio::find(chosen) {
        Some(resource) => istio::convert(resource, &objects, import),
        None => jwt_authn::convert(chosen, &objects, import),
    }
}

fn choose<'a>(candidates: &[Value<'a>], import: &Import<'_>) -> Result<Value<'a>, String> {
    let (name, count) = (input::name(&import.arguments.file), candidates.len());
    match (candidates, import.arguments.pick) {
        ([], _) => Err(format!(
            "{name} has no jwt_authn filter, RequestAuthentication or jwt.validation.* properties"
        )),
        ([only], None) => Ok(*only),
        (_, pick) => {
            pick.and_then(|pick| candidates.get(pick.checked_sub(1)?)).copied().ok_or_else(|| {
                let listed = candidates.iter().zip(1..).map(|(candidate, number)| {
                    let name = candidate.get("metadata").and_then(|own| own.get_str("name"));
                    format!("{number} for {}", name.map_or_else(|| candidate.path(), str::to_owned))
                });
                let listed = listed.collect::<Vec<_>>().join(", ");
                format!("{name} has {count} to import; choose with --pick: {listed}")
            })
        }
    }
}
