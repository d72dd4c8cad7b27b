//! Validates an access token and prints what it says.
//!
//! `cargo run --example validate` uses the samples; add `CONFIG TOKEN` for your own.

use std::error::Error;

use tokengate::{Options, Validator};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (configuration, token) = match arguments.as_slice() {
        [] => (
            include_bytes!("sample/tokengate.yaml").to_vec(),
            include_str!("sample/access-token.txt"),
        ),
        [path, token] => (std::fs::read(path)?, token.as_str()),
        _ => return Err("usage: validate [CONFIG TOKEN]".into()),
    };
    let validator = Validator::new(configuration)?;

    let valid = validator.validate_access_token(token, &Options::new())?;
    println!("subject:    {:?}", valid.subject());
    println!("scopes:     {:?}", valid.scopes().collect::<Vec<_>>());
    println!("type:       {:?}", valid.token_type());
    println!("expires in: {:?}", valid.expires_in());

    match validator.validate_access_token(token, &Options::new().scope("admin")) {
        Ok(_) => println!("as admin:   allowed"),
        Err(error) => println!("as admin:   {} {error}", error.code().status()),
    }
    Ok(())
}
