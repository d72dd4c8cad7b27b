//! The command's options.

use std::path::PathBuf;

use crate::cli::times;
use crate::time::Time;

const EXAMPLES: &str = "\
Examples:
  tokengate explain tokengate.yaml --token - < token.txt
  tokengate explain tokengate.yaml --token \"$TOKEN\" --method POST --url https://api.example.com/orders
  tokengate explain tokengate.yaml --token - --header 'x-tenant: acme' --at 2030-01-31T12:00:00Z

It makes the calls that the filter would: keys and revocations are fetched, and a token may be
introspected. No DPoP proof is spent at the hub.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The configuration, JSON or YAML
    pub(super) config: PathBuf,
    /// The token, put where token_from looks first; `Bearer `, quotes and line breaks may surround it
    #[arg(long, allow_hyphen_values = true)]
    pub(super) token: Option<String>,
    /// The request's method
    #[arg(long, short = 'X', default_value = "GET")]
    pub(super) method: String,
    /// The request's URL, or only its path; a route's `ports` are compared with its port
    #[arg(long, default_value = "/")]
    pub(super) url: String,
    /// A header of the request, as 'name: value'; may be repeated
    #[arg(long = "header", short = 'H', value_name = "HEADER")]
    pub(super) headers: Vec<String>,
    /// Decide as at this time: RFC 3339, or seconds since the epoch
    #[arg(long, value_name = "TIME", value_parser = times::parse)]
    pub(super) at: Option<Time>,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
}
