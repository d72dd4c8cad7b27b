//! `end_streams`: a stream that lasts only as long as its token.

use std::sync::Arc;
use std::time::Duration;

use super::context::Io;
use super::hub::HubClient;
use crate::config::{Config, Provider, Route};
use crate::rejection::Code;
use crate::reply::Principal;
use crate::time::Time;

/// How often a driver asks about each watched stream. With a revocation's way to the gateway, it
/// stays under two seconds.
pub const WATCH_INTERVAL: Duration = Duration::from_millis(500);

/// Stays with a forwarded stream until that ends.
#[derive(Clone)]
pub struct Watch {
    token: Arc<[u8]>,
    principal: Arc<Principal>,
    /// When the token would no longer pass, in seconds.
    expires_at: Option<f64>,
}

impl Watch {
    pub(super) fn new(
        token: &[u8],
        principal: &Arc<Principal>,
        provider: &Provider,
        route: &Route,
    ) -> Watch {
        let skew = route.clock_skew.unwrap_or(provider.clock_skew).as_secs_f64();
        let expires_at = principal.token.claims.expires_at.map(|exp| exp + skew);
        Watch { token: token.into(), principal: Arc::clone(principal), expires_at }
    }

    /// Why the stream must end. A hub that is lost is no reason.
    pub(super) fn end(
        &self,
        config: &Config,
        hub: Option<&mut HubClient>,
        io: &Io,
        now: Time,
    ) -> Option<Code> {
        if self.expires_at.is_some_and(|expires_at| now.seconds() >= expires_at) {
            return Some(Code::TokenExpired);
        }
        let provider = config.providers.get(self.principal.token.provider)?;
        let token = self.principal.revocable(&self.token, provider);
        hub?.is_revoked(io, &token, now).then_some(Code::TokenRevoked)
    }
}
