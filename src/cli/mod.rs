//! The command line. Exit status 0 is yes, 1 is no, and 2 is a wrong call or any other trouble.

mod check;
mod decode;
mod explain;
mod generate;
mod hub;
mod import;
mod input;
mod outcome;
mod output;
mod revoke;
mod schema;
mod session;
mod times;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use outcome::{Finding, Outcome};

const EXAMPLES: &str = "\
Examples:
  tokengate check tokengate.yaml --online
  tokengate explain tokengate.yaml --token - --url https://api.example.com/orders < token.txt
  tokengate generate istio tokengate.yaml --image oci://registry.example.com/tokengate:1
  tokengate revoke tokengate.yaml --subject user-7

A file or token given as - is read from standard input.
Exit status: 0 for yes, 1 for no, 2 for a wrong call or any other trouble.";

/// Checks, explains and deploys configurations of the tokengate filter for Envoy and Istio.
#[derive(Parser)]
#[command(name = "tokengate", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Validate a configuration as the filter does, and warn of likely mistakes
    #[command(after_help = "Example:\n  tokengate check tokengate.yaml --online")]
    Check {
        /// The configuration, JSON or YAML
        config: PathBuf,
        /// Also fetch each provider's discovery document and keys
        #[arg(long)]
        online: bool,
        /// Accept that the environment variables which it names are not set here
        #[arg(long)]
        without_secrets: bool,
    },
    /// Run a token through the filter's engine, and show each check
    Explain(explain::Arguments),
    /// Show a JWT's header and claims, without verifying anything
    #[command(after_help = "Example:\n  tokengate decode - < token.txt")]
    Decode {
        /// The token; `Bearer `, quotes and line breaks may surround it
        #[arg(allow_hyphen_values = true)]
        token: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print the configuration's JSON Schema
    #[command(after_help = "Example:\n  tokengate schema > tokengate.schema.json")]
    Schema,
    /// Write what Envoy or Istio needs to run a configuration
    #[command(subcommand)]
    Generate(Box<generate::Target>),
    /// Turn a jwt_authn filter, a RequestAuthentication or jwt.validation.* properties into a configuration
    Import(import::Arguments),
    /// Take logouts and revocations, and hand them to every gateway
    Hub(hub::Arguments),
    /// Revoke tokens at the hub, or list what is revoked
    Revoke(revoke::Arguments),
    /// Print completions for a shell
    #[command(after_help = "Example:\n  source <(tokengate completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Check { config, online, without_secrets } => {
            check::run(&config, online, without_secrets)
        }
        Command::Explain(arguments) => explain::run(&arguments),
        Command::Decode { token, json } => decode::run(&token, json),
        Command::Schema => {
            output::print(&format!("{:#}\n", schema::build())).map(|()| Finding::Yes)
        }
        Command::Generate(target) => generate::run(&target),
        Command::Import(arguments) => import::run(&arguments),
        Command::Hub(arguments) => hub::run(arguments),
        Command::Revoke(arguments) => revoke::run(arguments),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "tokengate", &mut script);
            output::print(&String::from_utf8_lossy(&script)).map(|()| Finding::Yes)
        }
    };
    match outcome {
        Ok(Finding::Yes) => ExitCode::SUCCESS,
        Ok(Finding::No) => ExitCode::from(1),
        Err(message) => {
            output::error(&message);
            ExitCode::from(2)
        }
    }
}
