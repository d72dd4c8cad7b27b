//! The checks of a DPoP proof, numbered as in RFC 9449 §4.3.

use sha2::{Digest, Sha256};

use super::{htu, nonce};
use crate::config::Dpop;
use crate::host::Metrics;
use crate::jose::{Algorithm, Jwk, Jws, Verifier, base64, thumbprint};
use crate::json::Value;
use crate::limits;
use crate::rejection::Code;
use crate::request::Request;
use crate::time::Time;
use crate::token::{relative, same_text, shown};
use crate::trace::{Compared, Trace, compared, listed, quoted};

const PRIVATE_MEMBERS: [&str; 8] = ["d", "p", "q", "dp", "dq", "qi", "oth", "k"];

/// A proof that has passed everything but the replay record.
pub struct Proof {
    /// A hash of its key and `jti`, so that no client can use up another's ids.
    pub id: [u8; 32],
    /// When it gets too old to pass anyway, in seconds.
    pub expires_at: f64,
}

/// A request with a DPoP-bound token.
pub struct ProofCheck<'a> {
    pub request: &'a Request<'a>,
    pub token: &'a [u8],
    /// The token's `cnf.jkt`.
    pub thumbprint: &'a str,
    pub settings: &'a Dpop,
    pub verifier: &'a Verifier,
    pub metrics: &'a dyn Metrics,
    pub now: Time,
}

impl ProofCheck<'_> {
    /// Runs the checks, the cheap ones first.
    pub fn run(&self, trace: &mut Trace) -> Result<Proof, Code> {
        let jws = self.read().map_err(|found| {
            refuse(trace, "proof", compared(found, "one DPoP header with a JWT"))
        })?;
        let claims = jws.payload.root();

        // 4 and 5
        let is_typed = jws.header.media_type().as_deref() == Some(b"dpop+jwt");
        demand(trace, "proof type", is_typed, || {
            compared(shown(jws.header.all().get("typ")), "dpop+jwt")
        })?;
        let algorithm = Algorithm::from_name(jws.header.alg())
            .filter(|&algorithm| self.settings.algorithms.contains(algorithm));
        let algorithm =
            trace.step("proof algorithm", algorithm.ok_or(Code::InvalidDpopProof), || {
                compared(quoted(Some(jws.header.alg())), self.settings.algorithms.names())
            })?;

        // 3
        let jti = claims.get_str("jti").filter(|jti| !jti.is_empty());
        let (Some(jti), Some(issued_at)) = (jti, claims.get("iat").and_then(Value::as_f64)) else {
            return Err(refuse(trace, "proof claims", compared("no jti or no iat", "both")));
        };
        self.check_request(claims, issued_at, trace)?;

        // 6 and 7
        let (key, thumbprint) = read_key(&jws)
            .map_err(|found| refuse(trace, "proof key", compared(found, "a public key in jwk")))?;
        let is_signed = key.serves(algorithm)
            && self.verifier.verifies(
                &key.key,
                algorithm,
                jws.signed,
                &jws.signature,
                self.metrics,
            );
        demand(trace, "proof signature", is_signed, || {
            compared(if is_signed { "valid" } else { "invalid" }, "a signature by its jwk")
        })?;

        // 12
        trace.check(
            "proof key",
            same_text(&thumbprint, self.thumbprint),
            Code::BindingMismatch,
            || compared(quoted(Some(&thumbprint)), quoted(Some(self.thumbprint))),
        )?;

        // 10, last: a client that is told to repeat with a nonce should then succeed.
        if let Some(settings) = &self.settings.nonce {
            let written = claims.get_str("nonce");
            let is_current =
                written.is_some_and(|nonce| nonce::is_current(settings, nonce, self.now));
            trace.check("proof nonce", is_current, Code::UseDpopNonce, || {
                compared(quoted(written), "a recent nonce from the gateway")
            })?;
        }
        Ok(Proof {
            id: Sha256::new().chain_update(thumbprint).chain_update(jti).finalize().into(),
            expires_at: issued_at + self.settings.max_age.as_secs_f64(),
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

    /// 8, 9, 11 and 12: the proof is for this method, URL, time and token.
    fn check_request(
        &self,
        claims: Value<'_>,
        issued_at: f64,
        trace: &mut Trace,
    ) -> Result<(), Code> {
        let method = claims.get_str("htm");
        demand(
            trace,
            "proof method",
            method.map(str::as_bytes) == Some(self.request.method),
            || {
                compared(
                    quoted(method),
                    quoted(Some(&String::from_utf8_lossy(self.request.method))),
                )
            },
        )?;

        let url = claims.get_str("htu").and_then(|url| htu::normalise(url.as_bytes()));
        let called = htu::of_request(self.request, &self.settings.public_urls);
        demand(trace, "proof URL", url.as_ref().is_some_and(|url| called.contains(url)), || {
            compared(quoted(url.as_deref()), listed(&called))
        })?;

        let (now, max_age) = (self.now.seconds(), self.settings.max_age.as_secs_f64());
        demand(trace, "proof age", (issued_at - now).abs() <= max_age, || {
            compared(relative(issued_at, now), format!("within {max_age} s of now"))
        })?;

        let (written, hash) = (claims.get_str("ath"), base64::encode(&Sha256::digest(self.token)));
        demand(
            trace,
            "proof token hash",
            written.is_some_and(|written| same_text(written, &hash)),
            || compared(quoted(written), quoted(Some(&hash))),
        )
    }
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

fn demand(
    trace: &mut Trace,
    name: &'static str,
    passed: bool,
    describe: impl FnOnce() -> Compared,
) -> Result<(), Code> {
    trace.check(name, passed, Code::InvalidDpopProof, describe)
}

fn refuse(trace: &mut Trace, name: &'static str, description: Compared) -> Code {
    trace.refuse(name, Code::InvalidDpopProof, || description)
}
