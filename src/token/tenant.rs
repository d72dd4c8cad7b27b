//! The tenant that a token claims, and whether that fits its provider and its request.

use crate::config::{Provider, TenantSource, Tenants, items, items_at_any_depth};
use crate::json::{Kind, Value};
use crate::rejection::{Code, Rejection};
use crate::trace::{Check, Trace, listed, text};

const OWNER: Check = Check::new("tenant", Code::InvalidClaim);
const MATCH: Check = Check::new("tenant match", Code::InvalidClaim);

/// A token's tenant, or the organizations that its user belongs to.
#[derive(Default)]
pub struct TenantClaim {
    names: Vec<String>,
    /// Those inside an array's arrays and objects, which grant nothing but can be another's.
    nested: Vec<String>,
    /// Also true for items that are no names: they are not the same as no tenant.
    has_items: bool,
}

impl TenantClaim {
    pub fn read(claim: Option<Value<'_>>) -> TenantClaim {
        let Some(claim) = claim else { return TenantClaim::default() };
        let names: Vec<String> = items(claim).map(|item| item.text.to_owned()).collect();
        let nested = claim
            .one_or_many()
            .filter(|item| claim.kind() == Kind::Array && item.scalar_text().is_none());
        TenantClaim {
            has_items: claim.scalar_text().is_none()
                && (!names.is_empty() || nested.clone().next().is_some()),
            nested: nested.flat_map(items_at_any_depth).map(|item| item.text.to_owned()).collect(),
            names,
        }
    }

    /// The tenant that the request names if the token has it, else all that the token has.
    pub fn in_effect(&self, requested: Option<&[u8]>) -> &[String] {
        self.find(requested).map_or(&self.names, std::slice::from_ref)
    }

    pub fn check(
        &self,
        tenants: &Tenants,
        provider: &Provider,
        requested: Option<&[u8]>,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let owner = |name: &[u8]| tenants.find(name).map(|tenant| tenant.provider);
        let is_own = |name: &[u8]| owner(name) == Some(provider.index);
        let is_foreign =
            |name: &String| owner(name.as_bytes()).is_some() && !is_own(name.as_bytes());
        let passed = !self.names.iter().chain(&self.nested).any(is_foreign);
        trace.require(OWNER, passed, listed(&self.names), "no tenant of another provider")?;

        // A segment or subdomain such as `admin` need not be meant as a tenant. A header is.
        let is_meant = tenants.match_claim || matches!(tenants.from, TenantSource::Header(_));
        let requested = requested.filter(|name| is_meant || owner(name).is_some());
        if provider.has_tenant && !requested.is_some_and(is_own) {
            let named = requested.into_iter().chain(self.names.iter().map(String::as_bytes));
            if let Some(other) = named.into_iter().find(|name| !is_own(name)) {
                return Err(trace.reject(
                    OWNER,
                    text(Some(other)),
                    "a tenant of the token's provider",
                ));
            }
        }
        let matches = match requested {
            Some(_) if tenants.match_claim || self.has_items => self.find(requested).is_some(),
            None if tenants.match_claim => self.names.is_empty() && !self.has_items,
            _ => return Ok(()),
        };
        trace.require(MATCH, matches, listed(&self.names), text(requested))
    }

    pub fn heap_bytes(&self) -> usize {
        self.names.iter().chain(&self.nested).map(|name| size_of::<String>() + name.len()).sum()
    }

    fn find(&self, requested: Option<&[u8]>) -> Option<&String> {
        let requested = requested?;
        self.names.iter().find(|name| name.as_bytes().eq_ignore_ascii_case(requested))
    }
}
