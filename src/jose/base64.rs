//! Base64url: strict for tokens, tolerant for keys.

use base64_simd::URL_SAFE_NO_PAD;

/// Unpadded base64url.
pub fn encode(bytes: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode_to_string(bytes)
}

/// Decodes only the one canonical spelling, so that no token has a twin that also verifies.
pub fn decode(text: &[u8]) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode_to_vec(text).ok()
}

/// Decodes either alphabet, padded or not, with or without line breaks.
pub fn decode_tolerantly(text: &[u8]) -> Option<Vec<u8>> {
    let standard = |&byte: &u8| match byte {
        b'-' => b'+',
        b'_' => b'/',
        other => other,
    };
    base64_simd::forgiving_decode_to_vec(&text.iter().map(standard).collect::<Vec<u8>>()).ok()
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
