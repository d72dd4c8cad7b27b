//! The command's arguments.

use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  tokengate import envoy.yaml > tokengate.yaml
  tokengate import k8s/ --workload orders --audience https://api.example.com
  kubectl get requestauthentication,authorizationpolicy -A -o yaml | tokengate import -
  tokengate import application.properties --tenant-header x-tenant

Read the warnings: the first name all that is not carried over.
Exit status 1 means that the result needs an edit before it loads.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Files or folders: Envoy's, Istio's, Envoy Gateway's, or jwt.validation.* properties
    #[arg(required = true, value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// The audience for providers that check none; may be repeated
    #[arg(long)]
    pub(super) audience: Vec<String>,
    /// Providers that check no audience issue tokens that have none
    #[arg(long, conflicts_with = "audience")]
    pub(super) no_audience: bool,
    /// The issuer for providers that check none, or PROVIDER=ISSUER for one; may be repeated
    #[arg(long)]
    pub(super) issuer: Vec<String>,
    /// Which workload or Gateway to take: [NAMESPACE/]NAME, or [NAMESPACE/]LABEL=VALUE,...
    #[arg(long, value_name = "NAME")]
    pub(super) workload: Option<String>,
    /// Which filter, workload or Gateway to take if there are several, from 1
    #[arg(long, value_name = "N", conflicts_with = "workload")]
    pub(super) pick: Option<usize>,
    /// The namespace whose Istio policies apply to the whole mesh
    #[arg(long, value_name = "NAME", default_value = "istio-system")]
    pub(super) root_namespace: String,
    /// Read a jwt_authn rule's `prefix: /api` as /api and all below it, so that it no longer guards /apis
    #[arg(long)]
    pub(super) whole_segments: bool,
    /// For properties with tenants: the header that names a request's tenant
    #[arg(long, value_name = "NAME", default_value = "x-tenant-id")]
    pub(super) tenant_header: String,
}

impl Arguments {
    /// The error for a provider that checks no audience, where no option says what to do.
    pub(super) fn ask_for_audience(provider: impl std::fmt::Display) -> String {
        format!(
            "{provider} checks no audience, so it takes tokens meant for any API; name yours with --audience, or give --no-audience if its tokens have none"
        )
    }
}
