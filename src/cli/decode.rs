//! `tokengate decode`.

use std::time::SystemTime;

use super::output::{self, FAINT, NOTABLE, plain};
use super::{Finding, Outcome, input, times};
use crate::jose::base64;
use crate::json::{Document, Kind, Value, quote};
use crate::limits;
use crate::trace::from_now;

const TIME_CLAIMS: [&str; 5] = ["exp", "nbf", "iat", "auth_time", "updated_at"];

pub fn run(argument: &str, as_json: bool) -> Outcome {
    let (token, _) = input::token(argument)?;
    if token.len() > limits::TOKEN_BYTES {
        return Err(format!("the token is larger than {} bytes", limits::TOKEN_BYTES));
    }
    let (header, payload) = match token.split('.').collect::<Vec<_>>().as_slice() {
        [header, payload, _] => (object("header", header)?, object("payload", payload)?),
        [_, _, _, _, _] => return Err("the token is encrypted (a JWE): only its provider can read it".to_owned()),
        _ => return Err("the token is not a JWT, which has three parts; only its provider can read an opaque one".to_owned()),
    };
    let (header, payload) = (header.root(), payload.root());
    if as_json {
        let readable = |claim: Value<'_>| {
            Some(format!("{}:{}", quote(claim.name()), quote(&times::readable(time_of(claim)?)?)))
        };
        let times = payload.members().filter_map(readable).collect::<Vec<_>>().join(",");
        output::print_json(&format!(
            "{{\"verified\":false,\"header\":{header},\"payload\":{payload},\"times\":{{{times}}}}}"
        ))?;
    } else {
        let warning = format!(
            "{NOTABLE}unverified{NOTABLE:#}: anyone can have written this; `tokengate explain` checks it"
        );
        output::print(&format!(
            "{warning}\n\nheader\n{}\npayload\n{}",
            listing(header),
            listing(payload)
        ))?;
    }
    Ok(Finding::Yes)
}

/// Tolerant of padding and alphabet, so that a token which the filter refuses can still be read.
fn object(name: &str, segment: &str) -> Result<Document, String> {
    let bytes = base64::decode_tolerantly(segment.as_bytes())
        .ok_or_else(|| format!("the token's {name} is not base64url"))?;
    match Document::parse(bytes) {
        Ok(document) if document.root().kind() == Kind::Object => Ok(document),
        Ok(_) => Err(format!("the token's {name} is not a JSON object")),
        Err(error) => Err(format!("the token's {name}{} {}", error.path, error.problem)),
    }
}

fn time_of(claim: Value<'_>) -> Option<f64> {
    claim.as_f64().filter(|_| TIME_CLAIMS.contains(&claim.name()))
}

fn listing(object: Value<'_>) -> String {
    let now = SystemTime::now().into();
    let line = |member: Value<'_>| {
        let when = time_of(member).and_then(|seconds| {
            Some(format!(
                "  {FAINT}{}, {}{FAINT:#}",
                times::readable(seconds)?,
                from_now(seconds, now)
            ))
        });
        format!(
            "  {}: {}{}\n",
            plain(member.name()),
            plain(&member.to_string()),
            when.unwrap_or_default()
        )
    };
    object.members().map(line).collect()
}
