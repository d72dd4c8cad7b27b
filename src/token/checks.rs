//! The checks between the signature and the binding, in the order in which they answer.

use constant_time_eq::constant_time_eq;

use super::claims::{Origin, Token};
use super::kind::KindCheck;
use super::same_text;
use crate::config::{Provider, Route, Tenants, TokenKind};
use crate::json::Value;
use crate::rejection::{Code, Rejection};
use crate::time::Time;
use crate::trace::{Check, Trace, either, listed, moment, quoted, shown, span};

const ISSUER: Check = Check::new("issuer", Code::UntrustedIssuer).of("iss");
const KIND: Check = Check::new("token kind", Code::WrongTokenKind);
const AUDIENCE: Check = Check::new("audience", Code::InvalidAudience).of("aud");
const EXPIRY: Check = Check::new("expiry", Code::TokenExpired).of("exp");
const NOT_BEFORE: Check = Check::new("not before", Code::TokenNotYetValid).of("nbf");
const ISSUED_AT: Check = Check::new("issued at", Code::TokenNotYetValid).of("iat");
const REQUIRED: Check = Check::new("required claim", Code::MissingRequiredClaim);
const CLIENT: Check = Check::new("client", Code::InvalidClaim).of("client_id");
const LIFETIME: Check = Check::new("lifetime", Code::InvalidClaim).of("exp");
const NONCE: Check = Check::new("nonce", Code::InvalidClaim).of("nonce");
const CONDITION: Check = Check::new("provider condition", Code::InvalidClaim);
const REVOCATION: Check = Check::new("revocation", Code::TokenRevoked);

/// RFC 9068 §2.2, less `iss` and `exp`, which every JWT needs.
const RFC9068_CLAIMS: &[&str] = &["aud", "sub", "client_id", "iat", "jti"];
/// OpenID Connect Core §2, less those that are compared anyway.
const ID_TOKEN_CLAIMS: &[&str] = &["sub", "iat"];

type Checked = Result<(), Rejection>;

/// A token, and what one request demands of its claims. All of this runs for cached tokens too.
pub struct ClaimChecks<'a> {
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

impl ClaimChecks<'_> {
    /// The first failure is the answer.
    pub fn run(&self, trace: &mut Trace) -> Checked {
        self.issuer_of_answer(trace)?;
        self.kind(trace)?;
        self.audience(trace)?;
        self.expiry(trace)?;
        self.not_ahead(NOT_BEFORE, self.token.claims.not_before, trace)?;
        self.not_ahead(ISSUED_AT, self.token.claims.issued_at, trace)?;
        self.required_claims(trace)?;
        self.client(trace)?;
        self.lifetime(trace)?;
        self.nonce(trace)?;
        self.tenant(trace)?;
        self.conditions(trace)?;
        self.revocation(trace)
    }

    /// For a logout or security event token, which is no credential and need not expire.
    #[cfg(feature = "cli")]
    pub fn run_on_event(&self, trace: &mut Trace) -> Checked {
        self.audience(trace)?;
        self.token.claims.expires_at.map_or(Ok(()), |_| self.expiry(trace))?;
        self.not_ahead(NOT_BEFORE, self.token.claims.not_before, trace)?;
        self.not_ahead(ISSUED_AT, self.token.claims.issued_at, trace)
    }

    /// A JWT's issuer chose its provider. An answer may leave the issuer out, but not contradict it.
    fn issuer_of_answer(&self, trace: &mut Trace) -> Checked {
        let (claims, issuers) = (&self.token.claims, &self.provider.issuers);
        if self.is_jwt() {
            return Ok(());
        }
        let is_trusted = match claims.issuer() {
            Some(_) => claims.are_issued_by(self.provider),
            None => match claims.all().get("tid") {
                Some(tid) => issuers.admit_tenant(tid.scalar_text().unwrap_or_default()),
                None => issuers.literals().next().is_some() || issuers.admit_tenant(""),
            },
        };
        trace.require(ISSUER, is_trusted, quoted(claims.issuer()), listed(&issuers.patterns))
    }

    fn kind(&self, trace: &mut Trace) -> Checked {
        let (claims, provider) = (&self.token.claims, self.provider);
        let check = KindCheck { claims, provider, audience: self.wanted_audience() };
        let objection = check.objection(self.route.token_kind);
        let wanted = match self.route.token_kind {
            TokenKind::Access => "an access token",
            TokenKind::Id => "an ID token",
        };
        trace.require(
            KIND,
            objection.is_none(),
            either(objection, "no sign of another kind"),
            wanted,
        )
    }

    fn audience(&self, trace: &mut Trace) -> Checked {
        let (wanted, found) = (self.wanted_audience(), self.token.claims.audiences());
        if self.is_userinfo() || (wanted.is_empty() && !self.provider.no_audience) {
            return Ok(());
        }
        if wanted.is_empty() {
            return trace.require(
                AUDIENCE,
                found.clone().next().is_none(),
                listed(found),
                "none, by no_audience",
            );
        }
        let matches = found.clone().any(|found| wanted.iter().any(|each| same_text(each, found)));
        trace.require(AUDIENCE, matches, listed(found), listed(wanted))
    }

    fn expiry(&self, trace: &mut Trace) -> Checked {
        let Some(exp) = self.token.claims.expires_at else {
            let check = EXPIRY.refusing(Code::MissingRequiredClaim);
            return trace.require(check, !self.is_jwt(), "none", "exp in every JWT");
        };
        let (skew, leeway) = (self.skew(), span(self.skew()));
        let expected = format_args!("a time ahead, or less than {leeway} ago");
        trace.require(EXPIRY, exp + skew > self.now.seconds(), moment(exp, self.now), expected)
    }

    fn not_ahead(&self, check: Check, time: Option<f64>, trace: &mut Trace) -> Checked {
        let Some(time) = time else { return Ok(()) };
        let (skew, leeway) = (self.skew(), span(self.skew()));
        let expected = format_args!("at most {leeway} ahead");
        trace.require(check, time - skew <= self.now.seconds(), moment(time, self.now), expected)
    }

    fn required_claims(&self, trace: &mut Trace) -> Checked {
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
        let is_present = |claim: Value<'_>| claim.name() != "sub" || claim.as_str() != Some("");
        for (name, claim) in
            by_name.chain(configured.map(|path| (path.as_ref(), path.find(claims))))
        {
            let expected = format_args!("any {name}");
            trace.require(
                REQUIRED.of(name),
                claim.is_some_and(is_present),
                shown(claim),
                expected,
            )?;
        }
        Ok(())
    }

    fn client(&self, trace: &mut Trace) -> Checked {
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
        trace.require(CLIENT, is_settled || is_among(allowed), quoted(client), listed(allowed))
    }

    fn lifetime(&self, trace: &mut Trace) -> Checked {
        let both = self.provider.max_lifetime.zip(self.token.claims.expires_at);
        let Some((longest, exp)) = both else { return Ok(()) };
        let (passed, longest) =
            (exp - self.now.seconds() <= longest.as_secs_f64(), span(longest.as_secs_f64()));
        trace.require(
            LIFETIME,
            passed,
            moment(exp, self.now),
            format_args!("at most {longest} ahead"),
        )
    }

    fn nonce(&self, trace: &mut Trace) -> Checked {
        let Some(source) = &self.route.nonce_from else { return Ok(()) };
        let both = self.token.claims.all().get_str("nonce").zip(self.nonce);
        let matches =
            both.is_some_and(|(claim, wanted)| constant_time_eq(claim.as_bytes(), wanted));
        let found = match both {
            Some(_) if matches => "the same value",
            Some(_) => "another value",
            None => "no nonce in the token or the request",
        };
        trace.require(NONCE, matches, found, format_args!("the value of {source}"))
    }

    fn tenant(&self, trace: &mut Trace) -> Checked {
        let Some(tenants) = self.tenants else { return Ok(()) };
        self.token.tenant.check(tenants, self.provider, self.tenant, trace)
    }

    fn conditions(&self, trace: &mut Trace) -> Checked {
        let claims = self.token.claims.all();
        self.provider.conditions.iter().try_for_each(|condition| {
            let (check, found) =
                (CONDITION.of(condition.claim.as_ref()), condition.claim.find(claims));
            trace.require(check, condition.holds(claims, None), shown(found), &condition.written)
        })
    }

    fn revocation(&self, trace: &mut Trace) -> Checked {
        let claims = self.token.claims.all();
        self.provider.revoked.iter().try_for_each(|revoked| {
            let (check, found) =
                (REVOCATION.of(revoked.claim.as_ref()), revoked.claim.find(claims));
            trace.require(check, !revoked.lists(claims), shown(found), "no revoked value")
        })
    }

    fn wanted_audience(&self) -> &[String] {
        if self.route.audience.is_empty() { &self.provider.audience } else { &self.route.audience }
    }

    fn skew(&self) -> f64 {
        self.route.clock_skew.unwrap_or(self.provider.clock_skew).as_secs() as f64
    }

    fn is_jwt(&self) -> bool {
        matches!(self.token.claims.origin, Origin::Jwt(_))
    }

    fn is_userinfo(&self) -> bool {
        self.token.claims.origin == Origin::Userinfo
    }
}
