//! `tokengate revoke --list`.

use serde_json::json;

use super::client::Client;
use crate::cli::hub::record::{Record, source_name};
use crate::cli::output::{self, plain};
use crate::cli::times;
use crate::config::{Config, Provider};

/// Prints each part as it comes, since the list can have millions of lines.
pub fn print(
    client: &Client,
    config: &Config,
    only: Option<&Provider>,
    as_json: bool,
) -> Result<(), String> {
    let (mut from, mut is_first) = (None, true);
    loop {
        let listing = client.list(from.as_deref())?;
        let mut text = String::new();
        for record in &listing.revocations {
            let owns = |provider: &&Provider| provider.issuers.are_described_by(&record.issuer);
            let provider = match only {
                Some(only) if !owns(&only) => continue,
                Some(only) => Some(only),
                None => {
                    let named = config.issuers.shortlist(&record.issuer);
                    named.filter_map(|index| config.providers.get(index)).find(owns)
                }
            };
            let (before, line) = match (as_json, std::mem::take(&mut is_first)) {
                (true, true) => ("[\n", json_line(record, provider)),
                (true, false) => (",\n", json_line(record, provider)),
                (false, true) => (HEADING, text_line(record)),
                (false, false) => ("\n", text_line(record)),
            };
            text.extend([before, &plain(&line)]);
        }
        output::print(&text)?;
        from = listing.next;
        if from.is_none() {
            break;
        }
    }
    output::print(match (as_json, is_first) {
        (true, true) => "[]\n",
        (true, false) => "\n]\n",
        (false, true) => "Nothing is revoked.\n",
        (false, false) => "\n",
    })
}

const HEADING: &str =
    "REVOKED               KEPT UNTIL            BY       KIND     ID AND ISSUER\n";

fn text_line(record: &Record) -> String {
    let Record { issuer, kind, id, at, kept_until, source, .. } = record;
    let (by, kind, id) = (source_name(*source), kind.name(), json!(id));
    format!("{}  {}  {by:7}  {kind:7}  {id} {issuer}", time(*at), time(*kept_until))
}

fn json_line(record: &Record, provider: Option<&Provider>) -> String {
    let line = json!({
        "provider": provider.map(|provider| &provider.id),
        "issuer": record.issuer,
        "kind": record.kind.name(),
        "id": record.id,
        "at": time(record.at),
        "kept_until": time(record.kept_until),
        "source": source_name(record.source),
    });
    line.to_string()
}

fn time(seconds: u32) -> String {
    times::readable(seconds.into()).unwrap_or_default()
}
