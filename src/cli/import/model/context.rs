//! What an authorization rule can see of the tokens that were verified before it.

use super::claim::{Claim, Comparison};
use super::formula::{Formula, Node};
use super::provider::Providers;
use super::text::Text;
use crate::cli::import::files::Doc;

/// Where `jwt_authn` leaves its metadata.
pub const JWT_AUTHN: &str = "envoy.filters.http.jwt_authn";

#[derive(Default)]
pub struct Context {
    pub payloads: Vec<Payload>,
    /// Keys of the metadata that hold something else, such as a token's header.
    pub other_keys: Vec<String>,
    /// Headers that are set from a token: the declared provider, the name, and the claim if it is one.
    headers: Vec<(usize, String, Option<String>)>,
}

/// A declared provider's claims in the metadata.
pub struct Payload {
    pub key: String,
    pub declared: usize,
    /// The claims whose words are made a list.
    pub split: Vec<String>,
}

impl Context {
    pub fn add_headers(&mut self, declared: usize, providers: &Providers) {
        let headers = providers.declared(declared).into_iter().flat_map(|own| &own.headers);
        self.headers.extend(headers.map(|(name, claim)| (declared, name.clone(), claim.clone())));
    }

    /// A test of what a filter left at a path. `test` gets the claim, which has no path if it is
    /// the whole payload.
    pub fn metadata(
        &self,
        filter: &str,
        path: &[&str],
        at: &Doc,
        test: impl Fn(Claim) -> Formula,
    ) -> Formula {
        let Some((key, steps)) = path.split_first().filter(|_| filter == JWT_AUTHN) else {
            // Another filter may have copied it from the token.
            return Formula::unknown(at, "no route can test metadata");
        };
        if self.other_keys.iter().any(|other| other == key) {
            return Formula::unknown(at, "a route tests only a token's claims");
        }
        Formula::any(self.payloads.iter().filter(|payload| payload.key == *key).map(|payload| {
            let is_split = payload.split.contains(&steps.join("."));
            let claim = Claim { is_split, ..Claim::at(steps.iter().copied()) };
            Formula::from(Node::Verified(payload.declared)).and(test(claim))
        }))
    }

    /// A test of a header's value; with none, of whether it is there.
    pub fn header(&self, name: &str, value: Option<&Text<'_>>, at: &Doc) -> Formula {
        let name = name.to_ascii_lowercase();
        let own: Vec<_> = self.headers.iter().filter(|(_, own, _)| *own == name).collect();
        match (name.as_str(), value) {
            (":path" | ":method" | ":authority" | "host", None) => true.into(),
            (":path", Some(text)) => text.path_with_query(),
            (":method", Some(text)) => text.method(),
            (":authority" | "host", Some(text)) => text.host(),
            ("authorization", _) => Formula::unknown(at, "no route can test a header"),
            _ if own.is_empty() => Formula::foreign(at, "a header"),
            _ => Formula::any(own.into_iter().map(|(declared, _, claim)| {
                let claim = claim.as_ref().map(|claim| Claim::at(claim.split('.')).of_string());
                let test = match (claim, value) {
                    (Some(claim), Some(text)) => text.claim(&claim).or(written_as(text, &claim)),
                    (Some(claim), None) => claim.is_there(at),
                    (None, Some(_)) => Formula::unknown(at, "no route can test a header"),
                    (None, None) => true.into(),
                };
                Formula::from(Node::Verified(*declared)).and(test)
            })),
        }
    }
}

/// In a header, a boolean or a number looks like a string.
fn written_as(text: &Text<'_>, claim: &Claim) -> Formula {
    let is_literal = |own: &String| {
        own == "true"
            || own == "false"
            || own.parse::<u32>().is_ok_and(|number| number.to_string() == *own)
    };
    let claim = Claim::at(claim.path.clone());
    Formula::any(
        text.exact_texts()
            .filter(is_literal)
            .map(|own| claim.compared(Comparison::EqualsLiteral, [own]).into()),
    )
}

impl Claim {
    /// Whether the token has it, whatever its type.
    pub fn is_there(&self, at: &Doc) -> Formula {
        match self.path.as_slice() {
            [] => true.into(),
            _ if self.is("exp") => true.into(),
            _ if self.is_single() => self.present().into(),
            _ => Formula::from(self.present()).or(Formula::unknown(
                at,
                "a condition sees a claim as present only if it holds a string",
            )),
        }
    }
}
