//! Properties of the configuration's reader: every way to write or save it means the same.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};
use tokengate::internals::{Config, Text};

use crate::config_errors::load;
use crate::support::*;

const YAML: &str = r#"# A comment
providers:
  - &first
    id: a
    issuer: https://a.example
    audience: [api, "é"]
    clock_skew_seconds: 60.0
    revoked: {sub: [0123, 7, no, 'it''s']}
  - <<: *first
    id: b
    issuer: >-
      https://b.example
routes:
  - {path: "/users/{id}/*", claims: {sub: {equals_param: id}}, introspect: false}
"#;

fn meaning() -> Value {
    let first = json!({
        "id": "a", "issuer": "https://a.example", "audience": ["api", "é"], "clock_skew_seconds": 60.0,
        "revoked": {"sub": ["0123", 7, "no", "it's"]},
    });
    json!({
        "providers": [first, with(first.clone(), json!({"id": "b", "issuer": "https://b.example"}))],
        "routes": [{"path": "/users/{id}/*", "claims": {"sub": {"equals_param": "id"}}, "introspect": false}],
    })
}

fn read(bytes: &[u8]) -> Value {
    serde_json::from_str(&Text::parse(bytes).unwrap().root().to_string()).unwrap()
}

/// The JSON Pointer of every member and item.
fn pointers(value: &Value, prefix: &str) -> Vec<String> {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(members) => members.iter().map(|(name, each)| (name.clone(), each)).collect(),
        Value::Array(items) => {
            items.iter().enumerate().map(|(at, each)| (at.to_string(), each)).collect()
        }
        _ => Vec::new(),
    };
    let with_descendants = |(step, child)| {
        let pointer = format!("{prefix}/{step}");
        [pointers(child, &pointer), vec![pointer]].concat()
    };
    children.into_iter().flat_map(with_descendants).collect()
}

#[test]
fn every_encoding_and_line_ending_reads_the_same() {
    for text in [YAML.to_owned(), format!("{:#}", meaning())] {
        for (mark, ending) in [("", "\n"), ("", "\r\n"), ("\u{feff}", "\n"), ("\u{feff}", "\r\n")] {
            let text = format!("{mark}{}", text.replace('\n', ending));
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            for bytes in
                [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
            {
                assert_eq!(read(&bytes), meaning());
                assert_eq!(load(&bytes).err(), None);
            }
        }
    }
}

#[test]
fn a_null_is_refused_wherever_it_stands() {
    for pointer in pointers(&meaning(), "").into_iter().filter(|pointer| pointer != "/routes") {
        let mut config = meaning();
        *config.pointer_mut(&pointer).unwrap() = Value::Null;
        let error =
            load(config.to_string()).err().unwrap_or_else(|| panic!("{pointer} may be null"));
        assert_eq!(format!("/{}", error.path.replace(['.', '['], "/").replace(']', "")), pointer);
    }
}

#[test]
fn a_damaged_text_means_what_its_json_means_or_is_refused_at_a_place_in_it() {
    let pieces = [
        "", " ", "\n", "\t", "\u{1b}", "-", ":", "#", "&x", "*x", "!", "{", "]", "\"", "'", "é",
        "---\n",
    ];
    for_all(
        1500,
        (any::<Index>(), 0..4_usize, select(pieces.to_vec())),
        |(place, removed, piece)| {
            let mut letters: Vec<char> = YAML.chars().collect();
            let start = place.index(letters.len() - removed);
            letters.splice(start..start + removed, piece.chars());
            let text = String::from_iter(letters);
            match load(&text) {
                Ok(_) => prop_assert_eq!(load(read(text.as_bytes()).to_string()).err(), None),
                Err(error) => {
                    let line = text.split('\n').nth(error.line - 1).unwrap();
                    prop_assert!(error.column <= line.chars().count() + 1);
                    prop_assert!(!error.to_string().contains(char::is_control), "{:?}", error);
                }
            }
            Ok(())
        },
    );
}

#[test]
fn every_configuration_that_the_first_release_documented_loads() {
    let texts = Text::parse_all(include_bytes!("config_released.yaml")).unwrap();
    assert!(texts.len() > 20);
    for text in texts {
        assert_eq!(Config::from_text(&text, &|_| Some("A".repeat(88))).err(), None);
    }
}
