//! Properties of tokens in cookies and queries: found among others, and removed alone.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::json;

use crate::support::*;

/// Names that come close to `token`, and values that hold it.
fn neighbours() -> impl Strategy<Value = Vec<String>> {
    vec("(Token|tokens|a_token|toke|[a-z]{1,3})(=(token=)?[a-z0-9%,:/\"=]{0,6})?", 0..5)
}

fn gateway(key: &Signer, forwards_token: bool) -> Gateway {
    let sources = json!([{"header": "authorization"}, {"cookie": "token"}, {"query": "token"}]);
    Gateway::inline(key, json!({"token_from": sources, "forward": {"token": forwards_token}}))
}

fn among(others: &[String], place: Index, pair: String) -> Vec<String> {
    let mut all = others.to_vec();
    all.insert(place.index(others.len() + 1), pair);
    all
}

/// `None` for a separator gives each cookie a header of its own, as HTTP/2 may.
fn with_cookies(request: Get, cookies: &[String], separator: Option<&str>) -> Get {
    match separator {
        Some(separator) => request.header("cookie", &cookies.join(separator)),
        None => cookies.iter().fold(request, |request, cookie| request.header("cookie", cookie)),
    }
}

#[test]
fn a_cookie_is_found_among_others_and_removed_alone() {
    let key = Signer::named("a");
    let token = key.token(json!({}));
    let layout = (any::<Index>(), proptest::option::of(" ?; {0,2}"), "\"?");
    for_all(200, (neighbours(), layout), |(others, (place, separator, quote))| {
        let mut gateway = gateway(&key, false);
        let mut ask = |cookies: &[String]| {
            gateway.ask(&with_cookies(Get::anonymous(), cookies, separator.as_deref()))
        };
        let once = among(&others, place, format!("token={quote}{token}{quote}"));
        let (outcome, left) = (ask(&once), others.join("; "));
        prop_assert_eq!(
            (outcome.code, outcome.header("cookie").unwrap_or_default()),
            ("ok", &*left)
        );
        prop_assert_eq!(ask(&others).code, "missing_token");
        prop_assert_eq!(ask(&among(&once, place, "token=x".to_owned())).code, "invalid_request");
        Ok(())
    });
}

#[test]
fn a_parameter_is_found_among_others_and_removed_alone() {
    let key = Signer::named("a");
    let token = key.token(json!({}));
    for_all(
        200,
        (neighbours(), any::<Index>(), "(t|%74)oke(n|%6[eE])", r"\.|%2E"),
        |(others, place, name, dot)| {
            let mut gateway = gateway(&key, false);
            let target = |parameters: &[String]| format!("/a?{}", parameters.join("&"));
            let mut ask =
                |parameters: &[String]| gateway.ask(&Get::anonymous().to(&target(parameters)));
            let once = among(&others, place, format!("{name}={}", token.replace('.', &dot)));
            let (outcome, left) = (ask(&once), target(&others));
            prop_assert_eq!(
                (outcome.code, outcome.header(":path")),
                ("ok", Some(left.trim_end_matches('?')))
            );
            prop_assert_eq!(ask(&others).code, "missing_token");
            prop_assert_eq!(
                ask(&among(&once, place, "token=x".to_owned())).code,
                "invalid_request"
            );
            Ok(())
        },
    );
}

#[test]
fn the_backend_sees_no_token_but_the_one_that_was_checked() {
    let key = Signer::named("a");
    let token = key.token(json!({}));
    for_all(100, (neighbours(), any::<Index>()), |(others, place)| {
        let pairs = among(&others, place, "token=UNCHECKED".to_owned());
        let request =
            with_cookies(Get::bearer(&token), &pairs, None).to(&format!("/?{}", pairs.join("&")));
        let outcome = gateway(&key, true).ask(&request);
        prop_assert!(
            outcome.code == "ok" && outcome.header("authorization").unwrap().ends_with(&token)
        );
        prop_assert!(outcome.headers.iter().all(|(_, value)| !value.contains("UNCHECKED")));
        Ok(())
    });
}
