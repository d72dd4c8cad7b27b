//! What a `SecurityPolicy` demands.

use crate::cli::import::cel::{self, Expression};
use crate::cli::import::files::{Doc, Resource};
use crate::cli::import::model::{
    Claim, Comparison, Context, Declared, Formula, Import, JWT_AUTHN, Keys, Match, Node, Operator,
    Payload, Requirement, Source, Text,
};

const STAYING_FIELDS: [&str; 6] = ["apiKeyAuth", "basicAuth", "cors", "csrf", "extAuth", "oidc"];
const OTHER_FIELDS: [&str; 6] =
    ["targetRef", "targetRefs", "targetSelectors", "mergeType", "jwt", "authorization"];
const STAYING: &str = "an authorization rule on addresses or headers";
/// Envoy Gateway keeps fetched keys this long by default.
const CACHE_SECONDS: u64 = 300;

/// A policy, and after it the one that it is merged into, if any. A field of the first replaces
/// the same field of the second. Each policy that is read has its own `number`.
pub fn read(
    layers: &[Resource<'_>],
    number: usize,
    import: &mut Import<'_>,
) -> Result<Formula, String> {
    for policy in layers {
        policy.expect_only(&[STAYING_FIELDS, OTHER_FIELDS].concat())?;
        for field in STAYING_FIELDS.iter().filter_map(|name| policy.spec.get(name)) {
            import.notes.leave(&format!("a SecurityPolicy's {}", field.name), &field.place);
        }
        let known = [
            ("jwt", &["providers", "optional", "failOpen"][..]),
            ("authorization", &["rules", "defaultAction"]),
        ];
        if let Some(field) =
            known.iter().find_map(|(name, known)| policy.spec.get(name)?.stranger(known))
        {
            return Err(field.error("is not a field of SecurityPolicy"));
        }
    }
    let sections = |name| layers.iter().filter_map(move |policy| policy.spec.get(name));
    let owner = |name, field| sections(name).find(|section| section.get(field).is_some());
    let is_on = |field| owner("jwt", field).is_some_and(|jwt| jwt.is_on(field));
    let (mut context, mut verifications) = (Context::default(), Vec::new());
    for provider in owner("jwt", "providers").into_iter().flat_map(|jwt| jwt.items("providers")) {
        let declared = read_provider(provider, import)?;
        let (key, declared) =
            (declared.name.clone(), import.providers.declare(declared, import.arguments));
        context.payloads.push(Payload {
            key,
            declared,
            split: vec!["scope".to_owned(), "scp".to_owned()],
        });
        context.add_headers(declared, &import.providers);
        verifications.push(import.providers.verification(declared, &[]));
    }
    let excused = match is_on("failOpen") || sections("jwt").next().is_none() {
        true => true.into(),
        false => Formula::any(is_on("optional").then(|| Node::Missing.into())),
    };
    let passes = Formula::any(verifications.iter().map(|own| own.when.clone())).or(excused);
    let verifications = import.providers.in_turn(&verifications);
    let authenticated = Formula::from(Requirement {
        filter: number,
        passes,
        verifications,
        skips_preflight: false,
    });
    let origins = layers.iter().map(|policy| Operator::Chosen(policy.remark("").into()));
    let authenticated = origins.fold(authenticated, |formula, origin| origin.of([formula]));
    let Some(authorization) = sections("authorization").next() else { return Ok(authenticated) };
    let mut arms = Vec::new();
    for rule in owner("authorization", "rules").into_iter().flat_map(|own| own.items("rules")) {
        let (test, allows) = (read_rule(rule, &context), allows(rule, "action")?);
        if test.can_stay() && !allows {
            import.notes.leave(STAYING, &rule.place);
        } else {
            arms.push((test, allows.into(), Some(rule.origin())));
        }
    }
    let otherwise = owner("authorization", "defaultAction")
        .map_or(Ok(false), |own| allows(own, "defaultAction"))?;
    let mut authorized =
        Formula::first(arms.into_iter().chain([(true.into(), otherwise.into(), None)]));
    if authorized.can_stay() {
        import.notes.leave(STAYING, &authorization.place);
        authorized = Operator::Stays.of([authorized]);
    }
    Ok(authenticated.and(authorized))
}

fn allows(owner: &Doc, field: &str) -> Result<bool, String> {
    match owner.text(field) {
        Some("Allow") => Ok(true),
        Some("Deny") => Ok(false),
        _ => Err(owner.error(format!("needs an {field} of Allow or Deny"))),
    }
}

fn read_provider(provider: &Doc, import: &mut Import<'_>) -> Result<Declared, String> {
    let known = [
        "name",
        "issuer",
        "audiences",
        "remoteJWKS",
        "localJWKS",
        "claimToHeaders",
        "recomputeRoute",
        "extractFrom",
    ];
    provider
        .others(&known)
        .into_iter()
        .for_each(|other| import.notes.warn(other.remark("is not carried over")));
    let from = provider.get("extractFrom");
    let [queries, cookies] =
        ["params", "cookies"].map(|name| from.map(|own| own.texts(name)).unwrap_or_default());
    let sources = Source::read_all(
        from.map_or(&[], |own| own.items("headers")),
        "valuePrefix",
        queries,
        cookies,
    );
    let mut declared = Declared::new(
        provider,
        provider.text("name").unwrap_or("default"),
        read_keys(provider, import)?,
        sources,
    );
    declared.forwards_token = true;
    declared.forward(None, provider.items("claimToHeaders"), ["header", "claim"]);
    Ok(declared)
}

fn read_keys(provider: &Doc, import: &mut Import<'_>) -> Result<Keys, String> {
    if let Some(set) = provider.at(&["localJWKS", "inline"]) {
        return Ok(Keys::inline(set, set.scalar().unwrap_or_default().as_bytes()));
    }
    if let Some(reference) = provider.at(&["localJWKS", "valueRef"]) {
        let name = reference.text("name").unwrap_or_default();
        let mut maps = import
            .files
            .resources()
            .into_iter()
            .filter(|own| own.kind == "ConfigMap" && own.name == name);
        let data =
            maps.next().filter(|_| maps.next().is_none()).and_then(|map| map.doc.get("data"));
        return Ok(match data.and_then(|data| data.get("jwks").or(data.members().first())) {
            Some(set) => Keys::inline(set, set.scalar().unwrap_or_default().as_bytes()),
            None => Keys::elsewhere(
                reference,
                name,
                &format!("names the ConfigMap {name}, which is not at hand"),
            ),
        });
    }
    let remote = provider.get("remoteJWKS");
    let (remote, uri) = remote
        .zip(remote.and_then(|own| own.get("uri")))
        .ok_or_else(|| provider.error("has neither localJWKS nor remoteJWKS.uri"))?;
    if let Some(backends) = remote.get("backendRefs").or(remote.get("backendRef")) {
        import.notes.warn(backends.remark("is not carried over: the keys come from the host in the URI, unless you set the provider's cluster"));
    }
    Ok(Keys::fetched(
        uri,
        None,
        None,
        Some(remote.seconds("cacheDuration")?.unwrap_or(CACHE_SECONDS)),
    ))
}

fn only(doc: &Doc, known: &[&str]) -> Formula {
    Formula::all(
        doc.stranger(known)
            .map(|field| Formula::unknown(field, "Envoy Gateway has no such field here")),
    )
}

/// One of a field's values matches.
fn any_value(owner: &Doc, field: &str, test: impl Fn(Text<'_>) -> Formula) -> Formula {
    Formula::any(
        owner
            .items(field)
            .iter()
            .map(|own| test(Text::new(Match::Exact, own.scalar().unwrap_or_default(), own))),
    )
}

fn read_rule(rule: &Doc, context: &Context) -> Formula {
    let mut all = vec![only(rule, &["name", "action", "operation", "principal", "cel"])];
    if let Some(operation) = rule.get("operation") {
        all.push(only(operation, &["methods", "path"]));
        if !operation.items("methods").is_empty() {
            all.push(any_value(operation, "methods", |text| text.in_any_case(true).method()));
        }
        all.extend(operation.get("path").map(|path| {
            match (path_match(path), path.is_on("invert")) {
                (text, false) => text.path_with_query(),
                (text, true) => text.path_with_query().negated(),
            }
        }));
    }
    if let Some(principal) = rule.get("principal") {
        let addresses = ["clientCIDRs", "clientIPGeoLocations"];
        all.push(only(principal, &[addresses, ["jwt", "headers"]].concat()));
        all.extend(
            addresses
                .iter()
                .filter_map(|name| principal.get(name))
                .map(|own| Formula::foreign(own, "an address")),
        );
        all.extend(principal.get("jwt").map(|jwt| read_token_test(jwt, context)));
        all.extend(principal.items("headers").iter().map(|header| {
            any_value(header, "values", |text| {
                context.header(header.text("name").unwrap_or_default(), Some(&text), header)
            })
        }));
    }
    all.extend(rule.get("cel").map(|own| {
        cel::translate(own.scalar().and_then(Expression::parse).as_ref(), own, context)
    }));
    Formula::all(all)
}

/// The Gateway API's match of a path.
pub fn path_match(path: &Doc) -> Text<'_> {
    let kind = match path.text("type") {
        Some("Exact") => Match::Exact,
        Some("RegularExpression") => Match::Regex,
        _ => Match::Tree,
    };
    Text::new(kind, path.text("value").unwrap_or("/"), path)
}

fn read_token_test(jwt: &Doc, context: &Context) -> Formula {
    let provider = jwt.text("provider").unwrap_or_default();
    let scopes = jwt.items("scopes").iter().map(|scope| {
        match scope.scalar().filter(|own| !own.is_empty() && !own.contains(['$', '{', ' '])) {
            Some(name) => Claim::at([""; 0]).compared(Comparison::Scope, [name]).into(),
            None => Formula::unknown(scope, "it is not a scope"),
        }
    });
    let scopes = Formula::all(scopes);
    let claims = jwt.items("claims").iter().map(|own| {
        let path: Vec<&str> =
            [provider].into_iter().chain(own.text("name").unwrap_or_default().split('.')).collect();
        only(own, &["name", "valueType", "values"]).and(context.metadata(
            JWT_AUTHN,
            &path,
            own,
            |claim| {
                let claim = if own.text("valueType") == Some("StringArray") {
                    claim.of_array()
                } else {
                    claim.of_string()
                };
                any_value(own, "values", |text| text.claim(&claim))
            },
        ))
    });
    let verified = context.metadata(JWT_AUTHN, &[provider], jwt, |_| scopes.clone());
    Formula::all([only(jwt, &["provider", "claims", "scopes"]), verified].into_iter().chain(claims))
}
