//! The rules of an `AuthorizationPolicy`.

use crate::cli::import::files::{Doc, is_placeholder};
use crate::cli::import::model::{
    Claim, Comparison, Context, Formula, JWT_AUTHN, Match, Request, Text,
};

/// The key under which Istio has `jwt_authn` leave the claims.
pub const PAYLOAD: &str = "payload";
const PEER_FIELDS: [&str; 8] = [
    "principals",
    "notPrincipals",
    "namespaces",
    "notNamespaces",
    "serviceAccounts",
    "notServiceAccounts",
    "trustDomains",
    "notTrustDomains",
];
const ADDRESS_FIELDS: [&str; 4] =
    ["ipBlocks", "notIpBlocks", "remoteIpBlocks", "notRemoteIpBlocks"];
const PEER_KEYS: [&str; 4] =
    ["source.principal", "source.namespace", "source.serviceAccount", "source.trustDomain"];

/// A rule as it applies to one of its sources.
pub struct Clause<'d> {
    /// Its tests of the peer's identity.
    pub peers: Vec<&'d Doc>,
    /// All its other tests.
    pub rest: Formula,
}

impl Clause<'_> {
    pub fn whole(&self) -> Formula {
        let peers = self.peers.iter().map(|own| Formula::foreign(own, "a peer's identity"));
        Formula::all(peers).and(self.rest.clone())
    }
}

/// The rule matches if any of these does.
pub fn read<'d>(rule: &'d Doc, context: &Context) -> Vec<Clause<'d>> {
    let (peers, conditions): (Vec<&Doc>, Vec<&Doc>) = rule
        .items("when")
        .iter()
        .partition(|own| own.text("key").is_some_and(|key| PEER_KEYS.contains(&key)));
    let operations = match rule.items("to") {
        [] => true.into(),
        all => Formula::any(all.iter().map(operation)),
    };
    let conditions = Formula::all(conditions.into_iter().map(|own| condition(own, context)));
    let shared = Formula::all([only(rule, &["from", "to", "when"]), operations, conditions]);
    if rule.items("from").is_empty() {
        return vec![Clause { peers, rest: shared }];
    }
    let clause = |from: &'d Doc| {
        let mut clause =
            Clause { peers: peers.clone(), rest: shared.clone().and(only(from, &["source"])) };
        if let Some(source) = from.get("source") {
            let given = |name: &&str| source.get(name).filter(|_| !source.items(name).is_empty());
            let addresses = ADDRESS_FIELDS
                .iter()
                .filter_map(given)
                .map(|own| Formula::foreign(own, "an address"));
            let tokens = ["requestPrincipals", "notRequestPrincipals"];
            let known = only(source, &[&PEER_FIELDS[..], &ADDRESS_FIELDS, &tokens].concat());
            let principals = listed(source, tokens, |value, at| principal(value, at, context));
            clause.peers.extend(PEER_FIELDS.iter().filter_map(given));
            clause.rest =
                Formula::all([clause.rest, known, principals].into_iter().chain(addresses));
        }
        clause
    };
    rule.items("from").iter().map(clause).collect()
}

fn only(doc: &Doc, known: &[&str]) -> Formula {
    Formula::all(
        doc.stranger(known).map(|field| Formula::unknown(field, "Istio has no such field here")),
    )
}

/// One of the first field's values matches, if it has any, and none of the second's.
fn listed(
    owner: &Doc,
    [wanted, refused]: [&str; 2],
    test: impl Fn(&str, &Doc) -> Formula,
) -> Formula {
    let any = |name| {
        Formula::any(owner.items(name).iter().map(|item| match item.scalar() {
            Some(value) => test(value, item),
            None => Formula::unknown(item, "it is not a string"),
        }))
    };
    let holds = if owner.items(wanted).is_empty() { true.into() } else { any(wanted) };
    holds.and(any(refused).negated())
}

/// A `*` stands for something only alone, at the start, or else at the end.
fn text<'d>(value: &str, at: &'d Doc) -> Text<'d> {
    match (value.strip_prefix('*'), value.strip_suffix('*')) {
        (Some(""), _) => Text::new(Match::Regex, ".+", at),
        (Some(end), _) => Text::new(Match::Suffix, end, at),
        (_, Some(start)) => Text::new(Match::Prefix, start, at),
        _ => Text::new(Match::Exact, value, at),
    }
}

fn operation(to: &Doc) -> Formula {
    let known = only(to, &["operation"]);
    let Some(own) = to.get("operation") else { return known };
    let fields = [
        ["hosts", "notHosts"],
        ["ports", "notPorts"],
        ["methods", "notMethods"],
        ["paths", "notPaths"],
    ];
    let [hosts, ports, methods, paths] = fields;
    Formula::all([
        known,
        only(own, fields.as_flattened()),
        listed(own, hosts, |value, at| text(value, at).host()),
        listed(own, ports, port),
        listed(own, methods, |value, at| text(value, at).method()),
        listed(own, paths, |value, at| match value.contains("{*}") || value.contains("{**}") {
            true => {
                Text::new(Match::Template, &value.replace("{*}", "*").replace("{**}", "**"), at)
                    .path()
            }
            false => text(value, at).path(),
        }),
    ])
}

fn port(value: &str, at: &Doc) -> Formula {
    value.parse().map_or_else(
        |_| Formula::unknown(at, "it is not a port"),
        |port| Request::Port(port).into(),
    )
}

fn condition(condition: &Doc, context: &Context) -> Formula {
    let key = condition.text("key").unwrap_or_default();
    let bracketed = |start: &str| key.strip_prefix(start)?.strip_prefix('[')?.strip_suffix(']');
    let claim = |path: &[&str], value: &str, at: &Doc| {
        context.metadata(JWT_AUTHN, &[&[PAYLOAD], path].concat(), at, |claim| {
            text(value, at).claim(&claim)
        })
    };
    let test = |value: &str, at: &Doc| match (
        key,
        bracketed("request.auth.claims"),
        bracketed("request.headers"),
    ) {
        ("request.auth.principal", ..) => principal(value, at, context),
        ("request.auth.audiences", ..) => claim(&["aud"], value, at),
        ("request.auth.presenter", ..) => claim(&["azp"], value, at),
        ("destination.port", ..) => port(value, at),
        (_, Some(names), _) => claim(&names.split("][").collect::<Vec<_>>(), value, at),
        (_, _, Some(name)) => {
            context.header(name, (value != "*").then(|| text(value, at)).as_ref(), condition)
        }
        ("source.ip" | "remote.ip" | "destination.ip" | "connection.sni", ..) => {
            Formula::foreign(condition, key)
        }
        _ => Formula::unknown(condition, "no route can test the same"),
    };
    only(condition, &["key", "values", "notValues"]).and(listed(
        condition,
        ["values", "notValues"],
        test,
    ))
}

/// Istio splits a request principal at its last slash, into the issuer and the subject.
fn principal(value: &str, at: &Doc, context: &Context) -> Formula {
    let exactly =
        |name, own: &str| Formula::from(Claim::at([name]).compared(Comparison::Equals, [own]));
    let like = |name, own: &str| text(own, at).claim(&Claim::at([name]));
    let test = match value.rsplit_once('/') {
        Some((issuer, subject)) if value.starts_with('*') => {
            like("iss", issuer).and(exactly("sub", subject))
        }
        None if value.starts_with('*') => like("sub", value),
        Some((issuer, subject)) if value.ends_with('*') => {
            exactly("iss", issuer).and(like("sub", subject))
        }
        None if value.ends_with('*') => like("iss", value).and(like("sub", "*")),
        Some((issuer, subject)) => exactly("iss", issuer)
            .and(Text::new(Match::Exact, subject, at).claim(&Claim::at(["sub"]))),
        None => false.into(),
    };
    // A placeholder may stand for the whole principal, or for another text than in the issuer.
    let is_open = is_placeholder(value);
    let unknown = Formula::any(is_open.then(|| Formula::unknown(at, "it has a placeholder")));
    context.metadata(JWT_AUTHN, &[PAYLOAD], at, |_| test.clone().or(unknown.clone()))
}
