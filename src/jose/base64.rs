//! Base64url: strict for tokens, tolerant for keys.

use base64::Engine;
use base64::alphabet::URL_SAFE;
use base64::engine::general_purpose::{NO_PAD, URL_SAFE_NO_PAD};
use base64::engine::{DecodePaddingMode, GeneralPurpose};

const TOLERANT: GeneralPurpose = GeneralPurpose::new(
    &URL_SAFE,
    NO_PAD
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Unpadded base64url.
pub fn encode(bytes: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// Decodes only the one canonical spelling, so that no token has a twin that also verifies.
pub fn decode(text: &[u8]) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

/// Decodes either alphabet, padded or not, with or without line breaks.
pub fn decode_tolerantly(text: &[u8]) -> Option<Vec<u8>> {
    let url_safe = text.iter().filter(|byte| !byte.is_ascii_whitespace()).map(|byte| match byte {
        b'+' => b'-',
        b'/' => b'_',
        other => *other,
    });
    TOLERANT.decode(url_safe.collect::<Vec<u8>>()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_tolerant_reader_takes_other_spellings() {
        assert_eq!(decode(b"-_8"), Some(vec![0xfb, 0xff]));
        for other in ["-_9", "-_8=", "+/8", "+/8=", "-_\n8"] {
            assert_eq!(decode(other.as_bytes()), None, "{other}");
            assert_eq!(decode_tolerantly(other.as_bytes()), Some(vec![0xfb, 0xff]), "{other}");
        }
    }
}
