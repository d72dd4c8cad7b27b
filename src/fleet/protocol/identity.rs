//! What a revocation names, and the digest by which gateways know it.

use sha2::{Digest as _, Sha256};

use crate::config::Provider;
use crate::jose::{base64, looks_like_jwt};

/// What is revoked. The numbers are hashed into a [`Digest`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// One token, by its [`token_id`].
    Token = 1,
    /// Tokens with this `jti`.
    Jti = 2,
    /// Tokens with this `sid`.
    Session = 3,
    /// This `sub`'s tokens, issued up to the revocation's second.
    Subject = 4,
    /// This client's tokens, issued up to the revocation's second.
    Client = 5,
}

impl Kind {
    /// From the narrowest to the widest.
    pub const ALL: [Kind; 5] = [Kind::Token, Kind::Jti, Kind::Session, Kind::Subject, Kind::Client];

    /// As the option of `tokengate revoke` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Kind::Token => "token",
            Kind::Jti => "jti",
            Kind::Session => "session",
            Kind::Subject => "subject",
            Kind::Client => "client",
        }
    }

    /// Whether a token issued after the revocation's second passes.
    pub fn spares_later_tokens(self) -> bool {
        matches!(self, Kind::Subject | Kind::Client)
    }
}

/// 96 bits of SHA-256. Among a million revocations, a stranger's id matches one with odds of 2^-76,
/// and a match can only refuse a token, never pass one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digest(pub [u8; 12]);

impl Digest {
    /// Hashes the kind's number, the issuer's length in four bytes, the issuer and the id.
    pub fn of(issuer: &str, kind: Kind, id: &str) -> Digest {
        let hash = Sha256::new()
            .chain_update([kind as u8])
            .chain_update((issuer.len() as u32).to_le_bytes())
            .chain_update(issuer)
            .chain_update(id)
            .finalize();
        Digest(hash.first_chunk().copied().unwrap_or_default())
    }
}

/// Names a token without revealing it. A JWT's signature is left out, since ECDSA gives anyone a
/// second valid one.
pub fn token_id(token: &[u8]) -> String {
    let signed = memchr::memrchr(b'.', token).filter(|_| looks_like_jwt(token));
    base64::encode(&Sha256::digest(signed.and_then(|end| token.get(..end)).unwrap_or(token)))
}

/// The issuers under which the hub stores one revocation, with an entry for each: a provider's
/// issuers are names for the same users. An event gives its `tid`, and then reaches that tenant
/// only. Without one, `{tenantid}` stays in the issuer, which stands for every tenant.
pub fn issuers_to_revoke(provider: &Provider, tid: Option<&str>) -> Vec<String> {
    let fill = |pattern: &String| match tid {
        Some(tid) => pattern.replace("{tenantid}", tid),
        None => pattern.clone(),
    };
    provider.issuers.patterns.iter().map(fill).collect()
}
