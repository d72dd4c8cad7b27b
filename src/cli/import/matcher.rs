//! Envoy's `RouteMatch`, as far as a route can say the same.

use super::Import;
use super::fields::{field, flag, folded, items, place, text};
use crate::json::Value;

/// A set of paths.
#[derive(Clone, PartialEq)]
pub enum Paths {
    Exact(String),
    /// A path and all below it, with no slash at its end.
    Tree(String),
    /// Whatever starts with this text. No route can say that.
    Prefix(String),
}

impl Paths {
    /// The smallest tree that holds them all.
    pub fn enclosing_tree(&self) -> &str {
        match self {
            Paths::Exact(path) | Paths::Tree(path) => path,
            Paths::Prefix(text) => text.rsplit_once('/').map_or("", |(parent, _)| parent),
        }
    }

    fn holds(&self, path: &str) -> bool {
        match self {
            Paths::Exact(own) => own == path,
            Paths::Tree(own) => format!("{path}/").starts_with(&format!("{own}/")),
            Paths::Prefix(text) => path.starts_with(text),
        }
    }

    fn in_lower_case(&self) -> (Paths, String) {
        let (Paths::Exact(text) | Paths::Tree(text) | Paths::Prefix(text)) = self;
        let text = text.to_ascii_lowercase();
        let paths = match self {
            Paths::Exact(_) => Paths::Exact(text.clone()),
            Paths::Tree(_) => Paths::Tree(text.clone()),
            Paths::Prefix(_) => Paths::Prefix(text.clone()),
        };
        (paths, text)
    }
}

/// A set of requests. With no method or host, it has them all.
#[derive(Clone)]
pub struct Requests<'a> {
    pub paths: Paths,
    pub method: Option<&'a str>,
    pub host: Option<&'a str>,
}

impl Requests<'_> {
    pub const ALL: Requests<'static> =
        Requests { paths: Paths::Tree(String::new()), method: None, host: None };

    /// False only if no request can be in both.
    pub fn may_overlap(&self, other: &Requests<'_>) -> bool {
        let ((own, own_text), (others, other_text)) =
            (self.paths.in_lower_case(), other.paths.in_lower_case());
        let read_as = |method| if method == "HEAD" { "GET" } else { method };
        let methods = self.method.zip(other.method);
        (own.holds(&other_text) || others.holds(&own_text))
            && methods.is_none_or(|(own, other)| read_as(own) == read_as(other))
    }
}

/// The requests that a rule matches lie between two sets.
pub struct Matcher<'a> {
    /// What a route can match in the rule's place.
    pub surely: Option<Requests<'a>>,
    /// What else the rule may match, if the route is not all.
    pub possibly: Option<Requests<'a>>,
}

impl<'a> Matcher<'a> {
    pub fn read(value: Value<'a>, import: &mut Import<'_>) -> Matcher<'a> {
        let (paths, mut is_exact) = read_paths(value);
        let mut requests = Requests { paths, method: None, host: None };
        for header in items(value, "headers") {
            is_exact &= narrow(&mut requests, header).is_some();
        }
        let is_read = |name: &str| {
            let others = ["headers", "casesensitive"];
            PATH_KINDS.iter().chain(&others).any(|known| folded(known) == folded(name))
        };
        is_exact &= value.members().all(|member| is_read(member.name()));
        let place = place(value);
        if !is_exact {
            import
                .warn(format!("{place} is not carried over: no route can match the same requests"));
            return Matcher { surely: None, possibly: Some(requests) };
        }
        if flag(value, "case_sensitive") == Some(false) {
            import.warn(format!(
                "{place} took any letter case; another is now ambiguous_path, unless you set case_insensitive_paths"
            ));
        }
        if requests.method == Some("GET") {
            import.warn(format!("{place} now also matches HEAD, as a route for GET does"));
        }
        if requests.host.is_some() {
            import.warn(format!("{place} now matches its host on any port, in any letter case"));
        }
        let Paths::Prefix(prefix) = &requests.paths else {
            return Matcher { surely: Some(requests), possibly: None };
        };
        let surely = Some(Requests { paths: Paths::Tree(prefix.clone()), ..requests.clone() });
        if import.arguments.whole_segments {
            import.warn(format!("{place} no longer matches paths such as {prefix}x"));
            return Matcher { surely, possibly: None };
        }
        import.warn(format!(
            "{place} also matches paths such as {prefix}x, which its route does not; if there are none, use --whole-segments"
        ));
        Matcher { surely, possibly: Some(requests) }
    }
}

const PATH_KINDS: [&str; 4] = ["path", "path_separated_prefix", "prefix", "safe_regex"];

/// The paths, and whether they are just those or only include them.
fn read_paths(value: Value<'_>) -> (Paths, bool) {
    let found = PATH_KINDS.into_iter().find_map(|kind| Some((kind, field(value, kind)?)));
    let (kind, written) = match found {
        Some(("safe_regex", regex)) => read_regex(text(regex, "regex").unwrap_or_default()),
        Some((kind, written)) => (kind, written.text()),
        None => ("part", ""),
    };
    // A route gives other characters a meaning, or refuses them.
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "/-._~:@$=+,".contains(letter);
    let end = written.find(|letter| !is_plain(letter)).into_iter().chain(written.find("//")).min();
    let plain = end.and_then(|end| written.get(..end)).unwrap_or(written);
    let is_rooted = plain.starts_with('/') || (kind == "prefix" && written.is_empty());
    let trimmed = plain.trim_end_matches('/').to_owned();
    match kind {
        _ if !is_rooted => (Paths::Tree(String::new()), false),
        _ if kind == "part" || end.is_some() => (Paths::Prefix(plain.to_owned()), false),
        "path" => (Paths::Exact(trimmed), true),
        "prefix" if !plain.is_empty() && !plain.ends_with('/') => (Paths::Prefix(trimmed), true),
        _ => (Paths::Tree(trimmed), true),
    }
}

/// The text that every match starts with, as a `path`, a `prefix`, or only a `part` of one.
fn read_regex(regex: &str) -> (&'static str, &str) {
    let regex = regex.strip_prefix('^').unwrap_or(regex);
    let is_literal = |letter: char| letter.is_ascii_alphanumeric() || "/-_".contains(letter);
    let rest = regex.trim_start_matches(is_literal);
    let literal = regex.strip_suffix(rest).unwrap_or_default();
    match rest {
        "" | "$" => ("path", literal),
        ".*" | ".*$" => ("prefix", literal),
        _ if rest.contains('|') => ("part", ""),
        // The last letter may be absent.
        _ if rest.starts_with(['?', '*', '{']) => {
            ("part", literal.strip_suffix(is_literal).unwrap_or_default())
        }
        _ => ("part", literal),
    }
}

/// Takes a `HeaderMatcher` that names one method or host.
fn narrow<'a>(requests: &mut Requests<'a>, header: Value<'a>) -> Option<()> {
    let nested = field(header, "string_match").filter(|own| own.members().count() == 1);
    let exact = text(header, "exact_match").or_else(|| text(nested?, "exact"));
    let exact = exact.filter(|_| header.members().count() == 2)?;
    let is_method = exact.bytes().all(|byte| byte.is_ascii_uppercase());
    let slot = match text(header, "name")? {
        ":method" if is_method => &mut requests.method,
        ":authority" if !exact.contains('*') => &mut requests.host,
        _ => return None,
    };
    slot.replace(exact).is_none().then_some(())
}
