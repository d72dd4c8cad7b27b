//! A look into a JWT that proves nothing.

use super::Error;
use super::validated::to_serde;
use super::validator::presented;
use crate::jose::Jws;
use crate::limits;
use crate::rejection::Code;

/// What a JWT says of itself. Anyone can have written it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unverified {
    /// The header, a JSON object.
    pub header: serde_json::Value,
    /// The claims, a JSON object.
    pub claims: serde_json::Value,
}

/// Reads a JWT without checking its signature or any claim: for debugging, never for access.
///
/// ```
/// let token = tokengate::read_unverified("eyJhbGciOiJub25lIn0.eyJzdWIiOiJhZG1pbiJ9.")?;
/// assert_eq!(token.header["alg"], "none");
/// assert_eq!(token.claims["sub"], "admin");
/// # Ok::<(), tokengate::Error>(())
/// ```
///
/// # Errors
///
/// If the token is not a JWT, or is larger than any provider may be configured to accept.
pub fn read_unverified(token: &str) -> Result<Unverified, Error> {
    let (token, _) = presented(token)?;
    if token.len() > limits::TOKEN_BYTES {
        return Err(Error::bare(Code::TokenTooLarge, "size"));
    }
    let jws = Jws::parse(token.as_bytes())
        .map_err(|found| Error::of(Code::InvalidTokenFormat, "form", found, "a JWT"))?;
    Ok(Unverified { header: to_serde(jws.header.all()), claims: to_serde(jws.payload.root()) })
}
