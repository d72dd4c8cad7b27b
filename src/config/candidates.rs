//! The providers that are candidates for a request.

use super::provider::Provider;
use super::route::Route;
use super::settings::Config;
use super::tenants::Tenant;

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
