//! The original's providers. A configuration tells providers apart by their issuer, so those that
//! differ only in what they ask of a token become one, and the difference a condition.

use std::collections::BTreeSet;

use super::claim::{Claim, Comparison, Condition};
use super::formula::{Formula, Node, Verification};
use super::keys::Keys;
use crate::cli::import::files::{Doc, is_placeholder};
use crate::cli::import::notes::Remark;
use crate::cli::import::options::Arguments;
use crate::collections::{Map, Set};

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Source {
    Bearer,
    Header { name: String, prefix: String },
    Query(String),
    Cookie(String),
}

/// A provider as the original declares it.
pub struct Declared {
    pub at: Remark,
    pub name: String,
    pub issuer: Option<String>,
    pub audiences: Vec<String>,
    pub keys: Keys,
    pub clock_skew: Option<u64>,
    pub max_lifetime: Option<u64>,
    /// What it asks of the subject.
    pub condition: Formula,
    pub sources: Vec<Source>,
    pub forwards_token: bool,
    /// Header names, each with its claim; with none, it holds the whole payload.
    pub headers: Vec<(String, Option<String>)>,
}

/// A provider of the result.
pub struct Provider {
    pub id: String,
    /// Empty if neither the original nor the command line names one.
    pub issuers: Vec<String>,
    /// Those that it stands for.
    pub declared: Vec<usize>,
}

/// Issuers, keys, and the settings on times.
type Identity = (Vec<String>, String, [Option<u64>; 2]);

#[derive(Default)]
pub struct Providers {
    declared: Vec<(Declared, usize)>,
    pub merged: Vec<Provider>,
    by_identity: Map<Identity, usize>,
    ids: Set<String>,
}

/// A name as a provider's `id`.
pub fn provider_id(name: &str) -> String {
    name.replace(|letter: char| !letter.is_ascii_alphanumeric() && !"-_.".contains(letter), "-")
}

impl Source {
    /// `headers` name their prefix as `prefix_field`.
    pub fn read_all(
        headers: &[Doc],
        prefix_field: &str,
        queries: Vec<&str>,
        cookies: Vec<&str>,
    ) -> Vec<Source> {
        let header = |header: &Doc| {
            let name = header.text("name").unwrap_or_default().to_ascii_lowercase();
            let prefix = header.text(prefix_field).unwrap_or_default().to_owned();
            match name == "authorization" && prefix.trim().eq_ignore_ascii_case("bearer") {
                true => Source::Bearer,
                false => Source::Header { name, prefix },
            }
        };
        let sources: Vec<Source> = (headers.iter().map(header))
            .chain(queries.into_iter().map(|name| Source::Query(name.to_owned())))
            .chain(cookies.into_iter().map(|name| Source::Cookie(name.to_owned())))
            .collect();
        match sources.is_empty() {
            true => vec![Source::Bearer, Source::Query("access_token".to_owned())],
            false => sources,
        }
    }
}

impl Declared {
    /// With the `issuer` and `audiences` that all originals name alike, and nothing forwarded.
    pub fn new(at: &Doc, name: &str, keys: Keys, sources: Vec<Source>) -> Declared {
        Declared {
            at: at.remark(""),
            name: name.to_owned(),
            issuer: at.text("issuer").map(str::to_owned),
            audiences: at.texts("audiences").into_iter().map(str::to_owned).collect(),
            keys,
            clock_skew: None,
            max_lifetime: None,
            condition: true.into(),
            sources,
            forwards_token: false,
            headers: Vec::new(),
        }
    }

    /// `claims` name their header and claim by these fields.
    pub fn forward(&mut self, payload: Option<&str>, claims: &[Doc], [header, claim]: [&str; 2]) {
        let claims =
            claims.iter().filter_map(|own| Some((own.text(header)?, Some(own.text(claim)?))));
        let all = payload.map(|name| (name, None)).into_iter().chain(claims);
        self.headers = all
            .map(|(name, claim)| (name.to_ascii_lowercase(), claim.map(str::to_owned)))
            .collect();
    }

    pub fn ask_for_issuer(&self) -> String {
        let fault = if self.issuer.is_some() {
            "has a placeholder for its issuer"
        } else {
            "takes any issuer"
        };
        format!("{} {fault}; name the one of its tokens with --issuer", self.at)
    }

    fn issuers(&self, arguments: &Arguments) -> Vec<String> {
        // A configuration would take `{tenantid}` for any tenant's id.
        let has_braces = |issuer: &str| issuer.contains(['{', '}']);
        let is_open = |issuer: &&String| has_braces(issuer) || issuer.contains(['$', '<']);
        if let Some(issuer) = self.issuer.as_ref().filter(|issuer| !is_open(issuer)) {
            return vec![issuer.clone()];
        }
        let (mut own, mut shared) = (Vec::new(), Vec::new());
        for given in &arguments.issuer {
            match given.split_once('=').filter(|(name, _)| !name.contains([':', '/'])) {
                Some((name, issuer)) if name == self.name => own.push(issuer.to_owned()),
                Some(_) => {}
                None => shared.push(given.clone()),
            }
        }
        let written = self.issuer.iter().filter(|issuer| !has_braces(issuer)).cloned().collect();
        [own, shared, written].into_iter().find(|list| !list.is_empty()).unwrap_or_default()
    }
}

impl Providers {
    /// Gives the declared provider's number.
    pub fn declare(&mut self, mut declared: Declared, arguments: &Arguments) -> usize {
        if !arguments.audience.is_empty()
            && declared.audiences.iter().any(|own| is_placeholder(own))
        {
            declared.audiences.retain(|own| !is_placeholder(own));
            declared.audiences.extend(arguments.audience.iter().cloned());
        }
        let (number, issuers) = (self.declared.len(), declared.issuers(arguments));
        let times = [declared.clock_skew, declared.max_lifetime];
        let identity = (issuers.clone(), declared.keys.identity().to_owned(), times);
        let position = *self.by_identity.entry(identity).or_insert(self.merged.len());
        match self.merged.get_mut(position) {
            Some(provider) => provider.declared.push(number),
            None => {
                let mut id = provider_id(&declared.name);
                while id.is_empty() || !self.ids.insert(id.clone()) {
                    id = format!("{id}-{}", position + 1);
                }
                self.merged.push(Provider { id, issuers, declared: vec![number] });
            }
        }
        self.declared.push((declared, position));
        number
    }

    pub fn declared(&self, number: usize) -> Option<&Declared> {
        self.declared.get(number).map(|(declared, _)| declared)
    }

    /// The position of the provider that stands for a declared one.
    pub fn merged_from(&self, declared: usize) -> Option<usize> {
        self.declared.get(declared).map(|(_, position)| *position)
    }

    /// The declared providers that the one at this position stands for.
    pub fn members(&self, position: usize) -> impl Iterator<Item = &Declared> + Clone {
        let numbers = self.merged.get(position).into_iter().flat_map(|own| &own.declared);
        numbers.filter_map(|&number| self.declared(number))
    }

    /// The one condition that all its declared providers have, which it can then have itself.
    pub fn shared_condition(&self, position: usize) -> Option<&Condition> {
        let mut all = self.members(position).map(|own| match own.condition.node() {
            Node::Claim(condition) if !condition.claim.is_split && !condition.values.is_empty() => {
                Some(&**condition)
            }
            _ => None,
        });
        all.next()?.filter(|first| all.all(|other| other == Some(first)))
    }

    /// When a declared provider takes a token. `audiences` replace its own, if there are any.
    pub fn verification(&self, number: usize, audiences: &[&str]) -> Verification {
        let when = self.declared.get(number).map(|(declared, position)| {
            let own =
                declared.audiences.iter().map(String::as_str).filter(|_| audiences.is_empty());
            let audiences: BTreeSet<&str> = own.chain(audiences.iter().copied()).collect();
            let audience = match audiences.is_empty() {
                true => true.into(),
                false => Claim::at(["aud"]).compared(Comparison::Equals, audiences).into(),
            };
            Formula::all([Node::Issued(*position).into(), audience, declared.condition.clone()])
        });
        Verification { declared: number, when: when.unwrap_or(false.into()) }
    }

    /// Of providers that are tried in turn, only the first that takes a token keeps its claims.
    pub fn in_turn(&self, verifications: &[Verification]) -> Vec<Verification> {
        let mut earlier: Map<_, Vec<Formula>> = Map::default();
        let only_first = |own: &Verification| {
            let key = self
                .declared
                .get(own.declared)
                .map(|(declared, position)| (position, &declared.sources));
            let rivals = earlier.entry(key).or_default();
            let when = own.when.clone().and(Formula::any(rivals.clone()).negated());
            rivals.push(own.when.clone());
            Verification { when, ..*own }
        };
        verifications.iter().map(only_first).collect()
    }
}
