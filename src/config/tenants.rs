//! Tenants, and the providers that are candidates for a request.

use super::error::{Checked, fault};
use super::pattern::read_domain;
use super::{Config, Provider, ProviderIds, Route};
use crate::collections::{Map, Set};
use crate::json::Value;

/// Where a request names its tenant.
pub enum TenantSource {
    Header(String),
    /// With a leading dot.
    SubdomainOf(Vec<u8>),
    /// From 0.
    PathSegment(usize),
}

/// A tenant that maps to a provider.
pub struct Tenant {
    /// As configured.
    pub name: String,
    /// The provider's index.
    pub provider: usize,
}

/// The `tenants` setting.
pub struct Tenants {
    pub from: TenantSource,
    pub match_claim: bool,
    /// By name in lower case.
    by_name: Map<Vec<u8>, Tenant>,
}

impl Tenants {
    pub(super) fn read<'a>(value: Value<'a>, ids: &ProviderIds<'_>) -> Checked<'a, Tenants> {
        let from = value.get("from").unwrap_or(value);
        let place = from.exactly_one(&["header", "subdomain_of", "path_segment"])?;
        let from = match place.name() {
            "header" => TenantSource::Header(place.header_name(place.text())?),
            "subdomain_of" => TenantSource::SubdomainOf(read_domain(
                place,
                place.text().trim_start_matches(['*', '.']),
            )?),
            _ => TenantSource::PathSegment(
                (from.whole("path_segment").unwrap_or(1) as usize).saturating_sub(1),
            ),
        };
        let match_claim = value.flag("match_claim").unwrap_or(false);
        let (mut by_name, mut taken) = (Map::default(), Set::default());
        for entry in value.entries("providers") {
            let tenant = Tenant { name: entry.name().to_owned(), provider: ids.find(entry)? };
            let is_shared = !taken.insert(tenant.provider);
            if by_name.insert(entry.name().as_bytes().to_ascii_lowercase(), tenant).is_some() {
                return fault(entry, "is repeated in another letter case");
            }
            if is_shared && !match_claim {
                return fault(
                    entry,
                    "shares its provider with another tenant, whose tokens would pass for it; set tenants.match_claim: true",
                );
            }
        }
        if by_name.is_empty() && !match_claim {
            return fault(value, "has no effect; it needs \"providers\" or match_claim: true");
        }
        Ok(Tenants { from, match_claim, by_name })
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

/// The providers whose tokens a request may bring.
#[derive(Clone, Copy)]
pub struct Candidates<'c> {
    providers: &'c [Provider],
    /// Ascending.
    listed: &'c [usize],
    tenant: Option<&'c Tenant>,
}

impl<'c> Candidates<'c> {
    /// The route's providers less those of other tenants; else the tenant's; else those of no
    /// tenant. `None`: the tenant is unknown.
    pub fn new(config: &'c Config, route: &'c Route, tenant: Option<&'c Tenant>) -> Option<Self> {
        let listed = match tenant {
            _ if !route.providers.is_empty() => route.providers.as_slice(),
            Some(tenant) => std::slice::from_ref(&tenant.provider),
            None => config.providers_of_no_tenant.as_slice(),
        };
        (!listed.is_empty()).then_some(Candidates { providers: &config.providers, listed, tenant })
    }

    /// The provider with this index, if it is a candidate.
    pub fn get(self, index: usize) -> Option<&'c Provider> {
        self.listed.binary_search(&index).ok()?;
        let provider = self.providers.get(index)?;
        let is_foreign =
            provider.has_tenant && self.tenant.is_some_and(|tenant| tenant.provider != index);
        (!is_foreign).then_some(provider)
    }

    /// All candidates.
    pub fn iter(self) -> impl Iterator<Item = &'c Provider> {
        self.listed.iter().filter_map(move |&index| self.get(index))
    }
}
