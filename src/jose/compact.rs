//! The compact form of a signed JWT (RFC 7515 §7.1).

use super::base64;
use crate::json::{Document, Error, Kind, Problem, Value};
use crate::request::{split_at_byte, strip_prefix_in_any_case};

/// A JWT taken apart. Nothing in it is verified.
pub struct Jws<'a> {
    pub header: Header,
    /// A JSON object.
    pub payload: Document,
    /// The bytes that the signature covers.
    pub signed: &'a [u8],
    /// The decoded signature.
    pub signature: Vec<u8>,
}

impl<'a> Jws<'a> {
    /// Reads the form, or says what is wrong with it.
    pub fn parse(token: &'a [u8]) -> Result<Jws<'a>, &'static str> {
        let [header, payload, signature] = segments(token).ok_or("not three segments")?;
        let signed = token.get(..header.len() + 1 + payload.len()).unwrap_or_default();
        let header = object(header).ok_or(
            "a header that is not a JSON object in unpadded base64url, or has a repeated member",
        )?;
        let payload = object(payload).ok_or(
            "a payload that is not a JSON object in unpadded base64url, or has a repeated member",
        )?;
        let signature =
            base64::decode(signature).ok_or("a signature that is not unpadded base64url")?;
        let members = header.root();
        if members.member("crit").is_some() {
            return Err("a header with crit");
        }
        let is_text = |name| members.get(name).is_none_or(|value| value.kind() == Kind::String);
        if members.get_str("alg").is_none() || !is_text("kid") || !is_text("typ") {
            return Err("a header whose alg, kid or typ is not a string");
        }
        Ok(Jws { header: Header(header), payload, signed, signature })
    }
}

/// A JSON object with a string `alg` and no `crit`.
pub struct Header(Document);

impl Header {
    /// All of its members.
    pub fn all(&self) -> Value<'_> {
        self.0.root()
    }

    /// `alg` as written.
    pub fn alg(&self) -> &str {
        self.all().get_str("alg").unwrap_or_default()
    }

    /// `kid`.
    pub fn kid(&self) -> Option<&str> {
        self.all().get_str("kid")
    }

    /// `typ`, in lower case and without `application/` (RFC 7515 §4.1.9).
    pub fn media_type(&self) -> Option<Vec<u8>> {
        let written = split_at_byte(self.all().get_str("typ")?.as_bytes(), b';').0.trim_ascii();
        Some(
            strip_prefix_in_any_case(written, "application/")
                .unwrap_or(written)
                .to_ascii_lowercase(),
        )
    }
}

/// Whether a token is three segments that start with a JSON header. If so it is never treated as
/// opaque, however malformed it is otherwise.
pub fn looks_like_jwt(token: &[u8]) -> bool {
    let header = segments(token).and_then(|[header, ..]| base64::decode_tolerantly(header));
    header.is_some_and(|json| {
        let is_json =
            |text| !matches!(Document::parse(text), Err(Error { problem: Problem::Syntax(_), .. }));
        json.trim_ascii_start().starts_with(b"{") && is_json(json)
    })
}

fn segments(token: &[u8]) -> Option<[&[u8]; 3]> {
    let mut dots = memchr::memchr_iter(b'.', token);
    let (Some(first), Some(second), None) = (dots.next(), dots.next(), dots.next()) else {
        return None;
    };
    Some([token.get(..first)?, token.get(first + 1..second)?, token.get(second + 1..)?])
}

fn object(segment: &[u8]) -> Option<Document> {
    let document = Document::parse(base64::decode(segment)?).ok()?;
    (document.root().kind() == Kind::Object).then_some(document)
}
