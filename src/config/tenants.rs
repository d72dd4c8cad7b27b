//! Tenants: where a request names one, and which provider speaks for it.

use serde::Deserialize;

use super::error::{Checked, about, fault};
use super::form::{Entries, HeaderName, ProviderId, Whole};
use super::pattern::read_domain;
use crate::collections::{Map, Set};
use crate::json::Value;
use crate::limits;

/// Where a request names its tenant.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(try_from = "WrittenSource")]
pub enum TenantSource {
    Header(String),
    /// With a leading dot.
    SubdomainOf(Vec<u8>),
    /// From 0.
    PathSegment(usize),
}

#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
struct WrittenSource {
    /// A header's name.
    header: Option<HeaderName>,
    /// The domain below which each tenant has a host.
    subdomain_of: Option<String>,
    /// The segment of the path, from 1.
    path_segment: Option<Whole<1, { limits::ROUTE_SEGMENTS as u64 }>>,
}

impl TryFrom<WrittenSource> for TenantSource {
    type Error = String;

    fn try_from(written: WrittenSource) -> Result<TenantSource, String> {
        match (written.header, written.subdomain_of, written.path_segment) {
            (Some(HeaderName(name)), None, None) => Ok(TenantSource::Header(name)),
            (None, Some(domain), None) => read_domain(domain.trim_start_matches(['*', '.']))
                .map(TenantSource::SubdomainOf)
                .map_err(|message| about("subdomain_of", message)),
            (None, None, Some(position)) => {
                Ok(TenantSource::PathSegment(usize::from(position).saturating_sub(1)))
            }
            _ => Err("needs exactly one of header, subdomain_of, path_segment".to_owned()),
        }
    }
}

/// A tenant that maps to a provider.
pub struct Tenant {
    /// As configured.
    pub name: String,
    /// The provider's index.
    pub provider: usize,
}

/// The tenants that one gateway serves.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
pub struct Tenants {
    pub from: TenantSource,
    /// For a tenant, the id of its provider.
    providers: Option<Entries<String, ProviderId>>,
    /// Demands that the token's tenant equal the request's.
    #[serde(default)]
    pub match_claim: bool,
    /// By name in lower case.
    #[serde(skip)]
    by_name: Map<Vec<u8>, Tenant>,
}

impl Tenants {
    pub(super) fn complete<'a>(&mut self, written: Value<'a>) -> Checked<'a, ()> {
        let entries = self.providers.take().into_iter().flat_map(|entries| entries.0);
        let mut taken = Set::default();
        for ((name, ProviderId(provider)), entry) in entries.zip(written.entries("providers")) {
            let key = name.as_bytes().to_ascii_lowercase();
            if self.by_name.insert(key, Tenant { name, provider }).is_some() {
                return fault(entry, "is repeated in another letter case");
            }
            if !taken.insert(provider) && !self.match_claim {
                return fault(
                    entry,
                    "shares its provider with another tenant, whose tokens would pass for it; set tenants.match_claim: true",
                );
            }
        }
        if self.by_name.is_empty() && !self.match_claim {
            return fault(written, "has no effect; it needs \"providers\" or match_claim: true");
        }
        Ok(())
    }

    /// The tenant of this name, in any letter case.
    pub fn find(&self, name: &[u8]) -> Option<&Tenant> {
        match name.iter().any(u8::is_ascii_uppercase) {
            true => self.by_name.get(&name.to_ascii_lowercase()),
            false => self.by_name.get(name),
        }
    }

    /// All mapped tenants, in no order.
    pub fn all(&self) -> impl Iterator<Item = &Tenant> {
        self.by_name.values()
    }
}
