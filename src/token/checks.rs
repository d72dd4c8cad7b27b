//! The checks between the signature and the binding, in the order in which they answer.

use std::time::Duration;

use constant_time_eq::constant_time_eq;

use super::{Origin, Token, same_text, shown};
use crate::config::{Provider, Route, Tenants, TokenKind};
use crate::rejection::Code;
use crate::time::Time;
use crate::trace::{Trace, compared, listed, quoted};

/// RFC 9068 §2.2, less `iss` and `exp`, which every JWT needs.
const RFC9068_CLAIMS: &[&str] = &["aud", "sub", "client_id", "iat", "jti"];
/// OpenID Connect Core §2, less those that are compared anyway.
const ID_TOKEN_CLAIMS: &[&str] = &["sub", "iat"];

/// A token that its provider vouches for, and what one request demands of it. All of this runs
/// for cached tokens too.
pub struct Inspection<'a> {
    pub token: &'a Token,
    pub provider: &'a Provider,
    pub route: &'a Route,
    pub tenants: Option<&'a Tenants>,
    /// The tenant that the request names.
    pub tenant: Option<&'a [u8]>,
    /// The value at the route's `nonce_from`.
    pub nonce: Option<&'a [u8]>,
    pub now: Time,
}

impl Inspection<'_> {
    /// The first failure is the answer.
    pub fn run(&self, trace: &mut Trace) -> Result<(), Code> {
        self.check_issuer_of_answer(trace)?;
        self.check_kind(trace)?;
        self.check_audience(trace)?;
        self.check_times(trace)?;
        self.check_required_claims(trace)?;
        self.check_client(trace)?;
        self.check_lifetime(trace)?;
        self.check_nonce(trace)?;
        self.check_tenant(trace)?;
        self.check_conditions(trace)?;
        self.check_revocation(trace)
    }

    pub(super) fn audience(&self) -> &[String] {
        if self.route.audience.is_empty() { &self.provider.audience } else { &self.route.audience }
    }

    fn is_jwt(&self) -> bool {
        matches!(self.token.claims.origin, Origin::Jwt(_))
    }

    fn is_userinfo(&self) -> bool {
        self.token.claims.origin == Origin::Userinfo
    }

    /// A JWT's issuer chose its provider. An answer may leave the issuer out, but not contradict it.
    fn check_issuer_of_answer(&self, trace: &mut Trace) -> Result<(), Code> {
        if self.is_jwt() {
            return Ok(());
        }
        let (claims, issuers) = (&self.token.claims, &self.provider.issuers);
        let is_trusted = match claims.issuer() {
            Some(_) => claims.are_issued_by(self.provider),
            None => {
                issuers.literals().next().is_some()
                    || issuers.admit_tenant(claims.all().get_str("tid").unwrap_or_default())
            }
        };
        trace.check("issuer", is_trusted, Code::UntrustedIssuer, || {
            compared(quoted(claims.issuer()), listed(&issuers.patterns)).of_claim("iss")
        })
    }

    fn check_kind(&self, trace: &mut Trace) -> Result<(), Code> {
        let objection = self.objection_to_kind();
        trace.check("token kind", objection.is_none(), Code::WrongTokenKind, || {
            let wanted = match self.route.token_kind {
                TokenKind::Access => "an access token",
                TokenKind::Id => "an ID token",
            };
            compared(objection.as_deref().unwrap_or("no sign of another kind"), wanted)
        })
    }

    fn check_audience(&self, trace: &mut Trace) -> Result<(), Code> {
        let (wanted, found) = (self.audience(), self.token.claims.audiences());
        if wanted.is_empty() || self.is_userinfo() {
            return Ok(());
        }
        let matches =
            found.clone().any(|found| wanted.iter().any(|wanted| same_text(wanted, found)));
        trace.check("audience", matches, Code::InvalidAudience, || {
            compared(listed(found), listed(wanted)).of_claim("aud")
        })
    }

    fn check_times(&self, trace: &mut Trace) -> Result<(), Code> {
        let (claims, now) = (&self.token.claims, self.now.seconds());
        let skew = self.route.clock_skew.unwrap_or(self.provider.clock_skew).as_secs() as f64;
        match claims.expires_at {
            Some(exp) => trace.check("expiry", exp + skew > now, Code::TokenExpired, || {
                compared(relative(exp, now), format!("less than {skew} s ago")).of_claim("exp")
            })?,
            None => trace.check("expiry", !self.is_jwt(), Code::MissingRequiredClaim, || {
                compared("none", "exp in every JWT").of_claim("exp")
            })?,
        }
        for (check, claim, time) in
            [("not before", "nbf", claims.not_before), ("issued at", "iat", claims.issued_at)]
        {
            let Some(time) = time else { continue };
            trace.check(check, time - skew <= now, Code::TokenNotYetValid, || {
                compared(relative(time, now), format!("at most {skew} s ahead")).of_claim(claim)
            })?;
        }
        Ok(())
    }

    fn check_required_claims(&self, trace: &mut Trace) -> Result<(), Code> {
        let claims = self.token.claims.all();
        let by_profile = match self.route.token_kind {
            TokenKind::Id => ID_TOKEN_CLAIMS,
            TokenKind::Access if self.provider.rfc9068 && self.is_jwt() => RFC9068_CLAIMS,
            TokenKind::Access => &[],
        };
        let by_provider = match self.is_userinfo() && self.provider.requires_by_preset {
            true => &[],
            false => self.provider.required_claims.as_slice(),
        };
        let configured = by_provider.iter().chain(&self.route.required_claims);
        let by_name = by_profile.iter().map(|name| (*name, claims.get(name)));
        by_name.chain(configured.map(|path| (path.as_ref(), path.find(claims)))).try_for_each(
            |(name, claim)| {
                trace.check("required claim", claim.is_some(), Code::MissingRequiredClaim, || {
                    compared(shown(claim), format!("any {name}")).of_claim(name)
                })
            },
        )
    }

    fn check_client(&self, trace: &mut Trace) -> Result<(), Code> {
        let allowed = &self.provider.client_ids;
        if allowed.is_empty() || self.is_userinfo() {
            return Ok(());
        }
        let client = self.token.claims.client_id();
        let is_among =
            |ids: &[String]| client.is_some_and(|client| ids.iter().any(|id| id == client));
        // An ID token names its client in `aud`, which the route's audience has settled.
        let is_settled = self.route.token_kind == TokenKind::Id
            && (client.is_none() || is_among(&self.route.audience));
        trace.check("client", is_settled || is_among(allowed), Code::InvalidClaim, || {
            compared(quoted(client), listed(allowed)).of_claim("client_id")
        })
    }

    fn check_lifetime(&self, trace: &mut Trace) -> Result<(), Code> {
        let longest = self.provider.max_lifetime.as_ref().map(Duration::as_secs);
        let Some((longest, exp)) = longest.zip(self.token.claims.expires_at) else { return Ok(()) };
        let now = self.now.seconds();
        trace.check("lifetime", exp - now <= longest as f64, Code::InvalidClaim, || {
            compared(relative(exp, now), format!("at most {longest} s ahead")).of_claim("exp")
        })
    }

    fn check_nonce(&self, trace: &mut Trace) -> Result<(), Code> {
        let Some(source) = &self.route.nonce_from else { return Ok(()) };
        let both = self.token.claims.all().get_str("nonce").zip(self.nonce);
        let matches =
            both.is_some_and(|(claim, wanted)| constant_time_eq(claim.as_bytes(), wanted));
        trace.check("nonce", matches, Code::InvalidClaim, || {
            let found = match both {
                Some(_) if matches => "the same value",
                Some(_) => "another value",
                None => "no nonce in the token or the request",
            };
            compared(found, format!("the value of {source}")).of_claim("nonce")
        })
    }

    fn check_tenant(&self, trace: &mut Trace) -> Result<(), Code> {
        let Some(tenants) = self.tenants else { return Ok(()) };
        let claimed = self.token.tenant.as_deref();
        let owner =
            claimed.and_then(|name| tenants.find(name.as_bytes())).map(|tenant| tenant.provider);
        let is_own = owner.is_none_or(|owner| owner == self.provider.index);
        trace.check("tenant", is_own, Code::InvalidClaim, || {
            compared(quoted(claimed), "no tenant of another provider")
        })?;
        if !tenants.match_claim {
            return Ok(());
        }
        let matches = match (claimed, self.tenant) {
            (Some(claimed), Some(named)) => claimed.as_bytes().eq_ignore_ascii_case(named),
            (claimed, named) => claimed.is_none() && named.is_none(),
        };
        trace.check("tenant match", matches, Code::InvalidClaim, || {
            compared(quoted(claimed), quoted(self.tenant.map(String::from_utf8_lossy).as_deref()))
        })
    }

    fn check_conditions(&self, trace: &mut Trace) -> Result<(), Code> {
        let claims = self.token.claims.all();
        self.provider.conditions.iter().try_for_each(|condition| {
            trace.check(
                "provider condition",
                condition.holds(claims, None),
                Code::InvalidClaim,
                || {
                    compared(shown(condition.claim.find(claims)), &condition.written)
                        .of_claim(condition.claim.as_ref())
                },
            )
        })
    }

    fn check_revocation(&self, trace: &mut Trace) -> Result<(), Code> {
        let claims = self.token.claims.all();
        self.provider.revoked.iter().try_for_each(|revoked| {
            trace.check("revocation", !revoked.lists(claims), Code::TokenRevoked, || {
                compared(shown(revoked.claim.find(claims)), "no revoked value")
                    .of_claim(revoked.claim.as_ref())
            })
        })
    }
}

/// A time, and how far it is from now.
pub fn relative(time: f64, now: f64) -> String {
    let gap = (time - now).round();
    if gap > 0.0 { format!("{time} (in {gap} s)") } else { format!("{time} ({} s ago)", gap.abs()) }
}
