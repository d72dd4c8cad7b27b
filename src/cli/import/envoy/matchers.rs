//! Envoy's matchers of strings, headers, routes and metadata.

use crate::cli::import::files::Doc;
use crate::cli::import::model::{Claim, Comparison, Context, Formula, Match, Request, Text};

/// A `StringMatcher`.
pub fn string(matcher: &Doc) -> Option<Text<'_>> {
    let (name, value) =
        matcher.one_of(&["exact", "prefix", "suffix", "contains", "safe_regex", "regex"])?;
    matcher.stranger(&[name, "ignore_case"]).is_none().then_some(())?;
    Some(text(name, value)?.in_any_case(matcher.is_on("ignore_case") && !name.ends_with("regex")))
}

/// The value of a field whose name says how it is compared.
fn text<'a>(name: &str, value: &'a Doc) -> Option<Text<'a>> {
    let kind = match name.trim_end_matches("_match") {
        "exact" | "path" => Match::Exact,
        "prefix" => Match::Prefix,
        "suffix" => Match::Suffix,
        "contains" => Match::Contains,
        "path_separated_prefix" => Match::Tree,
        "string" => return string(value),
        _ => Match::Regex,
    };
    Some(Text::new(kind, value.scalar().or(value.text("regex"))?, value))
}

/// A `HeaderMatcher`.
pub fn header(matcher: &Doc, context: &Context) -> Formula {
    const KINDS: [&str; 7] = [
        "string_match",
        "exact_match",
        "prefix_match",
        "suffix_match",
        "contains_match",
        "safe_regex_match",
        "regex_match",
    ];
    let name = matcher.text("name").unwrap_or_default();
    let known = [&KINDS[..], &["name", "invert_match", "present_match"]].concat();
    let is_there = context.header(name, None, matcher);
    let is_inverted = matcher.is_on("invert_match");
    match matcher.one_of(&KINDS).map(|(kind, value)| text(kind, value)) {
        _ if name.is_empty() || matcher.stranger(&known).is_some() => not_understood(matcher),
        Some(None) => not_understood(matcher),
        // A header that is not there matches no value, inverted or not.
        Some(Some(text)) if is_inverted => {
            is_there.and(context.header(name, Some(&text), matcher).negated())
        }
        Some(Some(text)) => context.header(name, Some(&text), matcher),
        None if is_inverted == (matcher.flag("present_match") == Some(false)) => is_there,
        None => is_there.negated(),
    }
}

pub fn not_understood(at: &Doc) -> Formula {
    Formula::unknown(at, "no route can test the same")
}

/// A `RouteMatch`. With `whole_segments`, a prefix ends where a segment does.
pub fn route(matcher: &Doc, whole_segments: bool) -> Formula {
    const KINDS: [&str; 7] = [
        "prefix",
        "path",
        "path_separated_prefix",
        "safe_regex",
        "regex",
        "path_match_policy",
        "connect_matcher",
    ];
    let ignores_case = matcher.flag("case_sensitive") == Some(false);
    let path = match matcher.one_of(&KINDS) {
        Some(("connect_matcher", _)) => Some(Request::Method("CONNECT".to_owned()).into()),
        Some(("path_match_policy", policy)) => template(policy),
        Some((kind @ ("safe_regex" | "regex"), regex)) => text(kind, regex).map(|own| own.path()),
        Some(("prefix", prefix))
            if whole_segments && !prefix.scalar().unwrap_or_default().ends_with('/') =>
        {
            text("path_separated_prefix", prefix).map(|own| own.in_any_case(ignores_case).path())
        }
        Some((kind, value)) => text(kind, value).map(|own| own.in_any_case(ignores_case).path()),
        None => None,
    };
    // Routes and rules are chosen before a token sets any header.
    let headers = matcher.items("headers").iter().map(|own| header(own, &Context::default()));
    let others = matcher.others(&[&KINDS[..], &["case_sensitive", "headers"]].concat());
    let others = others
        .into_iter()
        .filter(|own| own.is_map() || own.scalar().is_some() || !own.children().is_empty());
    let path = path.unwrap_or_else(|| not_understood(matcher));
    Formula::all([path].into_iter().chain(headers).chain(others.map(not_understood)))
}

/// An extension that holds a URI template.
pub fn template(extension: &Doc) -> Option<Formula> {
    let template = extension.at(&["typed_config", "path_template"])?;
    Some(Text::new(Match::Template, template.scalar()?, template).path())
}

/// A test, by a `ValueMatcher`, of the metadata that `owner` names by its `filter` and `path`.
pub fn metadata(owner: &Doc, test: &Doc, context: &Context) -> Formula {
    let path: Option<Vec<&str>> = owner.items("path").iter().map(|step| step.text("key")).collect();
    let (Some(filter), Some(path), Some(matcher)) = (owner.text("filter"), path, test.get("value"))
    else {
        return not_understood(owner);
    };
    let holds = context.metadata(filter, &path, owner, |claim| value(matcher, claim, false));
    if test.is_on("invert") { holds.negated() } else { holds }
}

fn value(matcher: &Doc, claim: Claim, is_item: bool) -> Formula {
    let literal = |text: &str| claim.compared(Comparison::EqualsLiteral, [text]).into();
    let kinds =
        ["string_match", "list_match", "or_match", "present_match", "bool_match", "double_match"];
    let formula = match matcher.one_of(&kinds) {
        Some(("string_match", own)) if is_item => string(own).map(|text| text.claim(&claim)),
        Some(("string_match", own)) => string(own).map(|text| text.claim(&claim.of_string())),
        Some(("list_match", own)) if !is_item => {
            own.get("one_of").map(|item| value(item, claim.of_array(), true))
        }
        Some(("or_match", own)) => Some(Formula::any(
            own.items("value_matchers").iter().map(|own| value(own, claim.clone(), is_item)),
        )),
        Some(("present_match", _)) if matcher.is_on("present_match") => {
            Some(claim.is_there(matcher))
        }
        _ if claim.path.is_empty() => None,
        Some(("bool_match", _)) => matcher.flag("bool_match").map(|own| literal(&own.to_string())),
        Some(("double_match", own)) => {
            let number = own.text("exact").and_then(|own| own.parse::<f64>().ok());
            number.filter(|number| number.is_finite()).map(|number| literal(&number.to_string()))
        }
        _ => None,
    };
    formula.unwrap_or_else(|| not_understood(matcher))
}
