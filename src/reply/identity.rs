//! A token's claims as header values, prepared once for all requests that bring the token.

use percent_encoding::percent_encode_byte;

use crate::config::{Config, Provider, header};
use crate::fleet::{Lookup, Revocable};
use crate::jose::base64;
use crate::json::{Kind, Value};
use crate::token::Token;

/// A token that its provider vouches for, with the headers that describe it.
pub struct Principal {
    /// Its claims. Whether they are acceptable is decided for each request.
    pub token: Token,
    /// Names and values, one after another.
    text: String,
    /// Where each name and each value ends.
    ends: Vec<[usize; 2]>,
    lookup: Lookup,
}

impl Principal {
    pub(crate) fn new(token: Token, provider: &Provider, config: &Config) -> Principal {
        let (mut text, mut ends) = (String::with_capacity(320), Vec::with_capacity(6));
        let mut add = |name: &str, write_value: &dyn Fn(&mut String)| {
            text.push_str(name);
            let name_end = text.len();
            write_value(&mut text);
            ends.push([name_end, text.len()]);
        };
        let claims = &token.claims;
        let expires_at = claims.expires_at.map(|seconds| (seconds as i64).to_string());
        let standard = [
            (header::SUBJECT, claims.subject()),
            (header::ISSUER, claims.issuer()),
            (header::CLIENT_ID, claims.client_id()),
            (header::SCOPES, Some(token.scopes.granted()).filter(|scopes| !scopes.is_empty())),
            (header::PROVIDER, Some(provider.id.as_str())),
            (header::EXPIRES_AT, expires_at.as_deref()),
        ];
        for (name, value) in standard {
            if let Some(value) = value {
                add(name, &|out| write_text(value, false, out));
            }
        }
        for (name, path) in &config.forward.claims {
            if let Some(claim) = path.find(claims.all()) {
                add(name, &|out| write_claim(claim, out));
            }
        }
        if let Some(name) = &config.forward.payload_header {
            add(name, &|out| out.push_str(&base64::encode(claims.json().as_bytes())));
        }
        Principal { token, text, ends, lookup: Lookup::default() }
    }

    /// As the hub's list sees it. `token` is what it was made from.
    pub(crate) fn revocable<'a>(
        &'a self,
        token: &'a [u8],
        provider: &'a Provider,
    ) -> Revocable<'a> {
        Revocable { token, claims: &self.token.claims, provider, lookup: &self.lookup }
    }

    /// The headers that do not depend on the request.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        let mut start = 0;
        self.ends.iter().filter_map(move |&[name_end, end]| {
            let name = self.text.get(std::mem::replace(&mut start, end)..name_end)?;
            Some((name, self.text.get(name_end..end)?))
        })
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        size_of::<Principal>()
            + self.token.heap_bytes()
            + Lookup::HEAP_BYTES
            + self.text.capacity()
            + self.ends.capacity() * size_of::<[usize; 2]>()
    }
}

/// Any text as a header value that stays text, and that percent-decoding gives back whole.
pub fn header_text(text: &str) -> String {
    let mut value = String::with_capacity(text.len());
    write_text(text, false, &mut value);
    value
}

/// Texts as one header value: a single one as it is, several as a list.
pub(super) fn header_list(texts: &[String]) -> String {
    let mut value = String::new();
    for (position, text) in texts.iter().enumerate() {
        value.extend((position > 0).then_some(','));
        write_text(text, texts.len() > 1, &mut value);
    }
    value
}

fn write_claim(claim: Value<'_>, out: &mut String) {
    let is_array = claim.kind() == Kind::Array;
    for (position, item) in claim.one_or_many().enumerate() {
        if position > 0 {
            out.push(',');
        }
        match item.scalar_text() {
            Some(text) => write_text(text, is_array, out),
            None => write_text(&item.to_string(), is_array, out),
        }
    }
}

fn write_text(text: &str, is_item: bool, out: &mut String) {
    let is_plain =
        |byte: u8| matches!(byte, b' '..=b'~') && byte != b'%' && !(is_item && byte == b',');
    if !text.starts_with(' ') && !text.ends_with(' ') && text.bytes().all(is_plain) {
        return out.push_str(text);
    }
    let inner = text.len() - text.trim_start_matches(' ').len()..text.trim_end_matches(' ').len();
    for (position, byte) in text.bytes().enumerate() {
        match is_plain(byte) && inner.contains(&position) {
            true => out.push(char::from(byte)),
            false => out.push_str(percent_encode_byte(byte)),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::json::Document;

    #[test]
    fn a_claim_of_any_type_becomes_plain_text() {
        for (claim, value) in [
            (r#""  a b\r\n é% ""#, "%20%20a b%0D%0A %C3%A9%25%20"),
            (r#""   ""#, "%20%20%20"),
            (r#""a,b""#, "a,b"),
            (
                r#"["a,b", 1.50, true, null, {"c": [1, 2]}]"#,
                r#"a%2Cb,1.50,true,null,{"c":[1%2C2]}"#,
            ),
            (r#"{"a": "é", "b": 2}"#, r#"{"a":"%C3%A9","b":2}"#),
        ] {
            let mut written = String::new();
            super::write_claim(Document::parse(claim.into()).unwrap().root(), &mut written);
            assert_eq!(written, value);
        }
    }
}
