//! The issuers that a provider stands for, and the providers that stand for an issuer.

use constant_time_eq::constant_time_eq;

use super::error::{Checked, fault};
use crate::collections::{Map, Set};
use crate::json::Value;

/// In an issuer, stands for the token's `tid`.
pub const TENANT_PLACEHOLDER: &str = "{tenantid}";

/// Whether `issuer` is `pattern`, with `tid` in place of a placeholder.
pub fn issuer_matches(pattern: &str, issuer: &str, tid: Option<&str>) -> bool {
    match (is_template(pattern), tid) {
        (false, _) => constant_time_eq(pattern.as_bytes(), issuer.as_bytes()),
        (true, Some(tid)) => {
            is_tenant_id(tid)
                && constant_time_eq(
                    pattern.replace(TENANT_PLACEHOLDER, tid).as_bytes(),
                    issuer.as_bytes(),
                )
        }
        (true, None) => false,
    }
}

fn is_template(pattern: &str) -> bool {
    memchr::memchr(b'{', pattern.as_bytes()).is_some() && pattern.contains(TENANT_PLACEHOLDER)
}

/// A `tid` is one plain word, so that it cannot reshape the URL that it is put into.
fn is_tenant_id(tid: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    tid.starts_with(|first: char| first.is_ascii_alphanumeric()) && tid.bytes().all(allowed)
}

/// A provider's `issuer` and `tenant_ids`.
#[derive(Default)]
pub struct Issuers {
    /// As configured.
    pub patterns: Vec<String>,
    /// In lower case; `None` for any tenant.
    pub tenant_ids: Option<Set<String>>,
}

impl Issuers {
    pub(super) fn new<'a>(
        patterns: Vec<String>,
        ids: &[String],
        provider: Value<'a>,
    ) -> Checked<'a, Issuers> {
        let has_stray_brace =
            |issuer: &Value<'_>| issuer.text().replace(TENANT_PLACEHOLDER, "").contains(['{', '}']);
        if let Some(issuer) = provider.list("issuer").find(has_stray_brace) {
            return fault(issuer, "has a placeholder other than {tenantid}");
        }
        let has_template = patterns.iter().any(|pattern| is_template(pattern));
        let tenant_ids = match provider.get("tenant_ids") {
            None if has_template => {
                return fault(
                    provider,
                    "needs \"tenant_ids\", a list or \"*\", because its issuer has {tenantid}",
                );
            }
            Some(listed) if !has_template => {
                return fault(listed, "has no effect, because no issuer has {tenantid}");
            }
            _ if ids == ["*"] => None,
            Some(listed) if !ids.iter().all(|id| is_tenant_id(id)) => {
                return fault(
                    listed,
                    "must be \"*\" alone, or ids of letters, digits, '-', '_' and '.'",
                );
            }
            _ => Some(ids.iter().map(|id| id.to_ascii_lowercase()).collect()),
        };
        Ok(Issuers { patterns, tenant_ids })
    }

    /// Whether a token with this `iss` and `tid` is the provider's.
    pub fn accept(&self, issuer: &str, tid: Option<&str>) -> bool {
        let tid = tid.filter(|tid| self.admit_tenant(tid));
        self.patterns.iter().any(|pattern| issuer_matches(pattern, issuer, tid))
    }

    /// Whether a discovery document with this `issuer` is the provider's: it is one of the patterns
    /// itself, or one tenant's form of it.
    pub fn are_described_by(&self, issuer: &str) -> bool {
        self.patterns.iter().any(|pattern| {
            let around = pattern.split_once(TENANT_PLACEHOLDER);
            let tid =
                around.and_then(|(before, after)| issuer.strip_prefix(before)?.strip_suffix(after));
            pattern == issuer || self.accept(issuer, tid)
        })
    }

    /// Whether `tenant_ids` allows this `tid`.
    pub fn admit_tenant(&self, tid: &str) -> bool {
        self.tenant_ids.as_ref().is_none_or(|ids| ids.contains(&tid.to_ascii_lowercase()))
    }

    /// The patterns without a placeholder.
    pub fn literals(&self) -> impl Iterator<Item = &String> {
        self.patterns.iter().filter(|pattern| !is_template(pattern))
    }

    /// Every issuer that can be named: the literals, and each listed tenant's.
    pub fn concrete(&self) -> Vec<String> {
        let mut ids: Vec<&String> = self.tenant_ids.iter().flatten().collect();
        ids.sort();
        let templates = self.patterns.iter().filter(|pattern| is_template(pattern));
        let filled = templates
            .flat_map(|template| ids.iter().map(|id| template.replace(TENANT_PLACEHOLDER, id)));
        self.literals().cloned().chain(filled).collect()
    }
}

/// Finds providers by issuer, in a time that does not grow with their number.
#[derive(Default)]
pub struct IssuerIndex {
    by_literal: Map<String, Vec<usize>>,
    with_template: Vec<usize>,
}

impl IssuerIndex {
    pub(super) fn new<'a>(providers: impl Iterator<Item = &'a Issuers>) -> IssuerIndex {
        let mut index = IssuerIndex::default();
        for (provider, issuers) in providers.enumerate() {
            for literal in issuers.literals() {
                index.by_literal.entry(literal.clone()).or_default().push(provider);
            }
            if issuers.literals().count() < issuers.patterns.len() {
                index.with_template.push(provider);
            }
        }
        index
    }

    /// The providers that may accept the issuer; those that name it exactly come first.
    pub fn shortlist(&self, issuer: &str) -> impl Iterator<Item = usize> + use<'_> {
        self.by_literal.get(issuer).into_iter().flatten().chain(&self.with_template).copied()
    }
}
