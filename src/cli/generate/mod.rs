//! `tokengate generate`: what a proxy needs around a configuration.

mod embedded;
mod envoy;
mod envoy_gateway;
mod hosts;
mod istio;
mod kubernetes;
mod roots;
pub(super) mod yaml;

use super::{Finding, Outcome, output};

#[derive(clap::Subcommand)]
pub enum Target {
    /// Print a complete Envoy bootstrap
    Envoy(envoy::Arguments),
    /// Print a WasmPlugin, and what it needs to reach the providers
    Istio(istio::Arguments),
    /// Print an EnvoyExtensionPolicy, and what it needs to reach the providers
    EnvoyGateway(envoy_gateway::Arguments),
}

pub fn run(target: &Target) -> Outcome {
    let text = match target {
        Target::Envoy(arguments) => envoy::write(arguments)?,
        Target::Istio(arguments) => istio::write(arguments)?,
        Target::EnvoyGateway(arguments) => envoy_gateway::write(arguments)?,
    };
    output::print(&text).map(|()| Finding::Yes)
}
