//! The checks of a DPoP proof, numbered as in RFC 9449 §4.3.

use std::fmt::from_fn;

use sha2::{Digest, Sha256};

use super::{htu, nonce};
use crate::config::Dpop;
use crate::host::Metrics;
use crate::jose::{Algorithm, Jwk, Jws, Verifier, base64, thumbprint};
use crate::json::Value;
use crate::limits;
use crate::rejection::{Code, Rejection};
use crate::request::Request;
use crate::time::Time;
use crate::token::{Claims, same_text};
use crate::trace::{Check, Trace, listed, moment, quoted, shown, span, text};

const FORM: Check = Check::new("proof", Code::InvalidDpopProof);
const TYPE: Check = Check::new("proof type", Code::InvalidDpopProof);
const ALGORITHM: Check = Check::new("proof algorithm", Code::InvalidDpopProof);
const CLAIMS: Check = Check::new("proof claims", Code::InvalidDpopProof);
const METHOD: Check = Check::new("proof method", Code::InvalidDpopProof);
const URL: Check = Check::new("proof URL", Code::InvalidDpopProof);
const AGE: Check = Check::new("proof age", Code::InvalidDpopProof);
const TOKEN_HASH: Check = Check::new("proof token hash", Code::InvalidDpopProof);
const KEY: Check = Check::new("proof key", Code::InvalidDpopProof);
const SIGNATURE: Check = Check::new("proof signature", Code::InvalidDpopProof);
const NONCE: Check = Check::new("proof nonce", Code::UseDpopNonce);

const PRIVATE_MEMBERS: [&str; 8] = ["d", "p", "q", "dp", "dq", "qi", "oth", "k"];

type Checked<T = ()> = Result<T, Rejection>;

/// A proof that has passed everything but the replay record.
#[derive(Clone)]
pub struct Proof {
    /// A hash of its key and `jti`, so that no client can use up another's ids.
    pub id: [u8; 32],
    /// Its `iat`.
    pub issued_at: f64,
    /// When it gets too old to pass anyway, in seconds.
    pub expires_at: f64,
    /// Its key, and the subject of its token.
    pub holders: [String; 2],
}

/// A request with a DPoP-bound token.
pub struct ProofCheck<'a> {
    pub request: &'a Request<'a>,
    pub token: &'a [u8],
    pub claims: &'a Claims,
    /// The token's `cnf.jkt`.
    pub thumbprint: &'a str,
    pub settings: &'a Dpop,
    pub verifier: &'a Verifier,
    pub metrics: &'a dyn Metrics,
    pub now: Time,
}

impl ProofCheck<'_> {
    /// Runs the checks, the cheap ones first.
    pub fn run(&self, trace: &mut Trace) -> Checked<Proof> {
        let jws =
            self.read().map_err(|found| trace.reject(FORM, found, "one DPoP header with a JWT"))?;
        let claims = jws.payload.root();
        let algorithm = self.type_and_algorithm(&jws, trace)?;
        let (jti, issued_at) = identity(claims, trace)?;
        self.method(claims, trace)?;
        self.url(claims, trace)?;
        self.age(issued_at, trace)?;
        self.token_hash(claims, trace)?;
        let thumbprint = self.signature(&jws, algorithm, trace)?;
        // Last: a client that is told to repeat with a nonce should then succeed.
        self.nonce(claims, trace)?;

        // With no user, as for client credentials, the client is the subject.
        let subject = self.claims.subject().or(self.claims.client_id()).unwrap_or(&thumbprint);
        let subject = format!("{} {subject}", self.claims.issuer().unwrap_or_default());
        Ok(Proof {
            id: Sha256::new().chain_update(&thumbprint).chain_update(jti).finalize().into(),
            issued_at,
            expires_at: issued_at + self.settings.max_age.as_secs_f64(),
            holders: [thumbprint, subject],
        })
    }

    /// 1 and 2.
    fn read(&self) -> Result<Jws<'_>, &'static str> {
        let mut headers = self.request.values("dpop");
        match (headers.next(), headers.next()) {
            (None, _) => Err("no DPoP header"),
            (_, Some(_)) => Err("several DPoP headers"),
            (Some(proof), None) if proof.len() > limits::PROOF_BYTES => {
                Err("a proof over the size limit")
            }
            (Some(proof), None) => Jws::parse(proof.trim_ascii()),
        }
    }

    /// 4 and 5.
    fn type_and_algorithm(&self, jws: &Jws<'_>, trace: &mut Trace) -> Checked<Algorithm> {
        let is_typed = jws.header.media_type().as_deref() == Some(b"dpop+jwt");
        trace.require(TYPE, is_typed, shown(jws.header.all().get("typ")), "dpop+jwt")?;
        let (alg, allowed) = (jws.header.alg(), self.settings.algorithms);
        let algorithm = Algorithm::from_name(alg).filter(|&algorithm| allowed.contains(algorithm));
        let expected = from_fn(|out| out.write_str(&allowed.names()));
        trace.require_some(ALGORITHM, algorithm, quoted(Some(alg)), expected)
    }

    /// 6, 7 and 12. Gives the key's thumbprint.
    fn signature(&self, jws: &Jws<'_>, algorithm: Algorithm, trace: &mut Trace) -> Checked<String> {
        let (key, thumbprint) =
            read_key(jws).map_err(|found| trace.reject(KEY, found, "a public key in jwk"))?;
        let is_signed = key.serves(algorithm)
            && self.verifier.verifies(
                &key.key,
                algorithm,
                jws.signed,
                &jws.signature,
                self.metrics,
            );
        let found = if is_signed { "valid" } else { "invalid" };
        trace.require(SIGNATURE, is_signed, found, "a signature by its jwk")?;
        let (check, is_bound) =
            (KEY.refusing(Code::BindingMismatch), same_text(&thumbprint, self.thumbprint));
        trace.require(check, is_bound, quoted(Some(&thumbprint)), quoted(Some(self.thumbprint)))?;
        Ok(thumbprint)
    }

    /// 8.
    fn method(&self, claims: Value<'_>, trace: &mut Trace) -> Checked {
        let (found, called) = (claims.get_str("htm"), Some(self.request.method));
        trace.require(METHOD, found.map(str::as_bytes) == called, quoted(found), text(called))
    }

    /// 9.
    fn url(&self, claims: Value<'_>, trace: &mut Trace) -> Checked {
        let url = claims.get_str("htu").and_then(|url| htu::normalise(url.as_bytes()));
        let called = htu::of_request(self.request, &self.settings.public_urls);
        let matches = url.as_ref().is_some_and(|url| called.contains(url));
        trace.require(URL, matches, quoted(url.as_deref()), listed(&called))
    }

    /// 10.
    fn nonce(&self, claims: Value<'_>, trace: &mut Trace) -> Checked {
        let Some(settings) = &self.settings.nonce else { return Ok(()) };
        let found = claims.get_str("nonce");
        let is_current = found.is_some_and(|nonce| nonce::is_current(settings, nonce, self.now));
        trace.require(NONCE, is_current, quoted(found), "a recent nonce from the gateway")
    }

    /// 11.
    fn age(&self, issued_at: f64, trace: &mut Trace) -> Checked {
        let max_age = self.settings.max_age.as_secs_f64();
        let is_fresh = (issued_at - self.now.seconds()).abs() <= max_age;
        let expected = format_args!("within {} of now", span(max_age));
        trace.require(AGE, is_fresh, moment(issued_at, self.now), expected)
    }

    /// 12.
    fn token_hash(&self, claims: Value<'_>, trace: &mut Trace) -> Checked {
        let (found, hash) = (claims.get_str("ath"), base64::encode(&Sha256::digest(self.token)));
        let matches = found.is_some_and(|found| same_text(found, &hash));
        trace.require(TOKEN_HASH, matches, quoted(found), quoted(Some(&hash)))
    }
}

/// 3: its `jti` and `iat`.
fn identity<'a>(claims: Value<'a>, trace: &Trace) -> Checked<(&'a str, f64)> {
    let jti = claims.get_str("jti").filter(|jti| !jti.is_empty());
    let both = jti.zip(claims.get("iat").and_then(Value::as_f64));
    both.ok_or_else(|| trace.reject(CLAIMS, "no jti or no iat", "both"))
}

fn read_key(jws: &Jws<'_>) -> Result<(Jwk, String), &'static str> {
    let jwk = jws.header.all().get("jwk").ok_or("no jwk")?;
    if PRIVATE_MEMBERS.iter().any(|name| jwk.member(name).is_some()) {
        return Err("a private key");
    }
    // The thumbprint needs the key's parts, so the key is never taken from an `x5c` beside them.
    let thumbprint = thumbprint(jwk).ok_or("an incomplete key")?;
    Ok((Jwk::public(jwk)?, thumbprint))
}
