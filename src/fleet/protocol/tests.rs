//! The bytes are a promise, so they are spelled out here.

use std::time::Duration;

use super::*;

#[test]
fn digests_are_those_of_version_1() {
    let expected = [195, 33, 42, 217, 14, 136, 226, 221, 147, 120, 185, 22];
    assert_eq!(Digest::of("https://idp", Kind::Subject, "user"), Digest(expected));
    assert_ne!(Digest::of("https://id", Kind::Subject, "puser"), Digest(expected));
    assert_eq!(authorization(b"secret"), "Bearer K7gNU3sdo-OL0wNhqoVWhr3g6s1xYv72ol_pe_Unols");
}

#[test]
fn only_a_jwt_is_named_without_its_end() {
    assert_eq!(token_id(b"e30.e30.one"), "514vG9GBsbDjKiD6k58_ioMaAmWEEdteIfO4gIL1lNY");
    assert_eq!(token_id(b"e30.e30.one"), token_id(b"e30.e30.two"));
    assert_ne!(token_id(b"v1.opaque.one"), token_id(b"v1.opaque.two"));
}

#[test]
fn a_page_is_read_whole_or_not_at_all() {
    let bytes = b"TGR1\x01\x2c\x01\x3c\0\0\0\x01\0\0\0\x037.adddddddddddd\x05\0\0\0\x06\0\0\0\x02";
    let entry = Entry { digest: Digest([b'd'; 12]), at: 5, kept_until: 6, source: Source::Logout };
    let page = Page {
        next: Cursor::new("7.a").unwrap(),
        is_last: true,
        pause: Duration::from_millis(300),
        retention_seconds: 60,
        entries: vec![entry],
    };
    assert_eq!(page.encode(), bytes);
    assert_eq!(Page::decode(bytes), Some(page));
    assert!((0..bytes.len()).all(|end| Page::decode(&bytes[..end]).is_none()));
    assert_eq!(Page::decode(&[&bytes[..], &entry.encode()].concat()), None);
}

#[test]
fn a_full_page_fits_a_response() {
    let entries = vec![Entry::decode(&[0; Entry::BYTES]); PAGE_ENTRIES];
    let next = Cursor::new(&"c".repeat(96)).unwrap();
    let page = Page { next, is_last: false, pause: Duration::ZERO, retention_seconds: 1, entries };
    assert!(page.encode().len() <= crate::limits::RESPONSE_BYTES);
}

#[test]
fn a_cursor_cannot_reshape_a_url() {
    for text in ["a&wait_ms=0", "a b", "a\r\nx: y", "é", &"c".repeat(97)] {
        assert_eq!(Cursor::new(text), None, "{text}");
    }
}

#[test]
fn spends_and_their_outcomes_are_read_whole_or_not_at_all() {
    let bytes = b"TGP1ppppppppppppppppssssssss\x3c\0\0\0";
    let spend = Spend { proof: [b'p'; 16], spender: [b's'; 8], keep_seconds: 60 };
    assert_eq!(Spend::encode_all(&[spend]), bytes);
    assert_eq!(Spend::decode_all(bytes), Some(vec![spend]));
    assert!((0..bytes.len()).all(|end| Spend::decode_all(&bytes[..end]).is_none()));
    assert_eq!(Spend::decode_all(&Spend::encode_all(&[spend; SPENDS_PER_CALL + 1])), None);

    assert_eq!(Spent::encode_all(&[Spent::Now, Spent::Before]), b"TGS1\x01\x02");
    assert_eq!(Spent::decode_all(b"TGS1\x01\x02", 2), Some(vec![Spent::Now, Spent::Before]));
    for wrong in [&b"TGS1\x01"[..], b"TGS1\x01\x01\x01", b"TGS1\x01\0", b"TGS2\x01\x01"] {
        assert_eq!(Spent::decode_all(wrong, 2), None);
    }
}
