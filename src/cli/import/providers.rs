//! What Envoy's providers and Istio's rules have in common: where a token is and what is
//! forwarded. They set it for each provider, and a configuration once for all.

use super::Import;
use super::fields::{flag, items, place, text, texts};
use crate::cli::generate::yaml::{Node, node};
use crate::json::Value;

/// The names that one dialect gives to these settings.
pub struct Dialect {
    pub header_prefix: &'static str,
    pub forward_token: &'static str,
    pub payload_header: &'static str,
    /// The list, and each item's header and claim.
    pub claim_headers: [&'static str; 3],
}

/// A name as a provider's `id`.
pub fn id(name: &str) -> String {
    name.replace(|letter: char| !letter.is_ascii_alphanumeric() && !"-_.".contains(letter), "-")
}

/// Adds `token_from`, `forward` and `responses` to a configuration.
pub fn add_shared(
    config: Node,
    providers: &[Value<'_>],
    dialect: &Dialect,
    import: &mut Import<'_>,
) -> Node {
    import.warn(
        "tokengate is stricter with tokens: it demands exp, compares aud with its scheme and trailing slash, and refuses a bound token without its proof",
    );
    let sources: Vec<_> = providers.iter().map(|own| sources(*own, dialect, import)).collect();
    if sources.iter().any(|own| Some(own) != sources.first()) {
        import.warn("the providers look for tokens in different places; now each looks in all");
    }
    let mut token_from = Vec::new();
    for source in sources.into_iter().flatten() {
        if !token_from.contains(&source) {
            token_from.push(source);
        }
    }
    if token_from.len() > 1 {
        import.warn("of several tokens in a request, the first is checked and the rest removed");
    }
    config
        .with("token_from", Node::list(token_from))
        .with("forward", forward(providers, dialect, import))
        .with("responses", node!({"invalid_audience": {"status": 403}}))
}

fn sources(provider: Value<'_>, dialect: &Dialect, import: &mut Import<'_>) -> Vec<Node> {
    let bearer = || node!({"header": "authorization"});
    let mut sources = Vec::new();
    for header in items(provider, "from_headers") {
        let name = text(header, "name").unwrap_or_default().to_ascii_lowercase();
        let prefix = text(header, dialect.header_prefix);
        let is_bearer = prefix.is_none_or(|prefix| prefix.trim().eq_ignore_ascii_case("bearer"));
        if name == "authorization" && prefix.is_none() {
            import.warn(format!("{} took a bare token; it now needs Bearer", place(header)));
        }
        sources.push(match name == "authorization" && is_bearer {
            true => bearer(),
            false => node!({"header": name, "prefix": prefix}),
        });
    }
    sources.extend(texts(provider, "from_params").into_iter().map(|name| node!({"query": name})));
    sources.extend(texts(provider, "from_cookies").into_iter().map(|name| node!({"cookie": name})));
    if sources.is_empty() { vec![bearer(), node!({"query": "access_token"})] } else { sources }
}

fn forward(providers: &[Value<'_>], dialect: &Dialect, import: &mut Import<'_>) -> Node {
    let keeps = |provider: &Value<'_>| flag(*provider, dialect.forward_token) == Some(true);
    let is_kept = providers.iter().all(keeps);
    if !is_kept {
        import.warn("forward.token: false removes every token, also where none is checked");
    }
    let [list, header, claim] = dialect.claim_headers;
    // A claim of `None` stands for the whole payload.
    let mut headers: Vec<(String, Option<&str>)> = Vec::new();
    let mut counts = Vec::new();
    for &provider in providers {
        let payload = text(provider, dialect.payload_header).map(|name| (name, None));
        let claims = items(provider, list)
            .filter_map(|entry| Some((text(entry, header)?, Some(text(entry, claim)?))));
        let own: Vec<_> = payload.into_iter().chain(claims).collect();
        counts.push(own.len());
        for (name, claim) in own {
            let wanted = (name.to_ascii_lowercase(), claim);
            let is_rival = |(name, claim): &&(String, Option<&str>)| {
                *name == wanted.0 || (claim.is_none() && wanted.1.is_none())
            };
            match headers.iter().find(is_rival) {
                None => headers.push(wanted),
                Some(earlier) if *earlier == wanted => {}
                Some(_) => import.warn(format!(
                    "the header {name} of {} is not carried over: it conflicts with an earlier one, and a client's copy of it may now reach the backend",
                    place(provider)
                )),
            }
        }
    }
    if counts.iter().any(|&count| count != headers.len()) {
        import.warn("the providers set different headers; now each sets them all");
    }
    let claims = Node::map(headers.iter().cloned());
    if claims != Node::Absent {
        import.warn("in a claim's header, an array is now joined with commas, an object is JSON, and what is not ASCII is percent-encoded");
    }
    let payload = headers.iter().find(|(_, claim)| claim.is_none());
    node!({
        "token": is_kept,
        "claims": claims,
        "payload_header": (payload.map(|(name, _)| name.as_str())),
    })
}

/// Says how fetched keys are treated differently.
pub fn warn_of_stale_keys(import: &mut Import<'_>) {
    import.warn(
        "while a provider is down its last keys now serve for a day; see jwks_max_stale_seconds",
    );
}
