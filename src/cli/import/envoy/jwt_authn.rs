//! Envoy's `jwt_authn` filter.

use super::matchers;
use super::provider::read_provider;
use crate::cli::import::files::Doc;
use crate::cli::import::model::{
    Context, Formula, Import, Node, Payload, Requirement, Verification,
};
use crate::collections::{Map, Set};

const FILTER_FIELDS: &[&str] = &[
    "@type",
    "providers",
    "rules",
    "requirement_map",
    "filter_state_rules",
    "bypass_cors_preflight",
];

pub struct JwtAuthn<'d> {
    settings: &'d Doc,
    /// Its place among the filters.
    position: usize,
    /// The declared providers, by name.
    providers: Map<&'d str, usize>,
    named: Map<&'d str, Formula>,
}

impl<'d> JwtAuthn<'d> {
    /// Declares the providers, and adds what they leave for later filters to the `context`.
    pub fn new(
        settings: &'d Doc,
        position: usize,
        context: &mut Context,
        import: &mut Import<'_>,
    ) -> Result<JwtAuthn<'d>, String> {
        for other in settings.others(FILTER_FIELDS) {
            if other.name.starts_with("rule")
                || other.name.starts_with("require")
                || other.name == "match"
            {
                return Err(other.error("is not a field of jwt_authn"));
            }
            import.notes.warn(other.remark("is not carried over"));
        }
        let mut filter =
            JwtAuthn { settings, position, providers: Map::default(), named: Map::default() };
        for provider in settings.entries("providers") {
            let declared = read_provider(provider, import)?;
            let declared = import.providers.declare(declared, import.arguments);
            filter.providers.insert(&provider.name, declared);
            context.add_headers(declared, &import.providers);
            let other_keys =
                ["header_in_metadata", "failed_status_in_metadata"].map(|name| provider.text(name));
            context.other_keys.extend(other_keys.into_iter().flatten().map(str::to_owned));
            if let Some((key, field)) =
                provider.text("payload_in_metadata").zip(provider.get("payload_in_metadata"))
            {
                let split = provider
                    .get("normalize_payload_in_metadata")
                    .map(|own| own.texts("space_delimited_claims"));
                let split = split.into_iter().flatten().map(str::to_owned).collect();
                context.payloads.push(Payload { key: key.to_owned(), declared, split });
                import.notes.warn(field.remark("is not carried over: RBAC rules on it are now routes, and must go with jwt_authn; other filters find the claims only if you set forward.metadata"));
            }
        }
        for entry in settings.entries("requirement_map") {
            filter.named.insert(&entry.name, filter.requirement(Some(entry), import)?);
        }
        Ok(filter)
    }

    /// Where the filter is off.
    pub fn nothing(&self) -> Formula {
        self.requiring(true.into(), Vec::new())
    }

    /// An entry of `requirement_map`. Envoy refuses the requests of a route that names none.
    pub fn named(&self, name: &str) -> Formula {
        self.named.get(name).cloned().unwrap_or(false.into())
    }

    /// The entries of `requirement_map` that only routes can choose.
    pub fn left_to_routes(&self) -> Vec<&'d Doc> {
        let chosen: Set<&str> = self
            .settings
            .items("rules")
            .iter()
            .filter_map(|rule| rule.text("requirement_name"))
            .collect();
        self.settings
            .entries("requirement_map")
            .iter()
            .filter(|entry| !chosen.contains(entry.name.as_str()))
            .collect()
    }

    /// What it demands where a route has no setting for it.
    pub fn by_its_rules(&self, import: &mut Import<'_>) -> Result<Formula, String> {
        let mut arms = Vec::new();
        for rule in self.settings.items("rules") {
            if let Some(field) = rule.stranger(&["match", "requires", "requirement_name"]) {
                return Err(field.error("is not a rule's field"));
            }
            let matcher = rule
                .get("match")
                .filter(|own| own.is_map())
                .ok_or_else(|| rule.error("has no match"))?;
            let demand = match rule.text("requirement_name") {
                Some(name) => self
                    .named
                    .get(name)
                    .cloned()
                    .ok_or_else(|| rule.error("names no entry of requirement_map"))?,
                None => self.requirement(rule.get("requires"), import)?,
            };
            let whole_segments = import.arguments.whole_segments;
            if let Some(prefix) =
                matcher.text("prefix").filter(|own| whole_segments && !own.ends_with('/'))
            {
                import
                    .notes
                    .warn(matcher.remark(format!("no longer matches paths such as {prefix}x")));
            }
            arms.push((matchers::route(matcher, whole_segments), demand, Some(rule.origin())));
        }
        for entry in self
            .settings
            .get("filter_state_rules")
            .into_iter()
            .flat_map(|own| own.entries("requires"))
        {
            let is_chosen =
                Formula::unknown(entry, "filter state chooses it, so it may apply to any request");
            arms.push((is_chosen, self.requirement(Some(entry), import)?, Some(entry.origin())));
        }
        if arms.is_empty() && self.named.is_empty() {
            import.notes.warn(format!(
                "{}: the filter has no rules, so it lets every request through, as the result does",
                self.settings.place
            ));
        }
        Ok(Formula::first(arms.into_iter().chain([(true.into(), self.nothing(), None)])))
    }

    fn requiring(&self, passes: Formula, verifications: Vec<Verification>) -> Formula {
        let skips_preflight = self.settings.is_on("bypass_cors_preflight");
        Requirement { filter: self.position, passes, verifications, skips_preflight }.into()
    }

    fn requirement(
        &self,
        requirement: Option<&Doc>,
        import: &Import<'_>,
    ) -> Result<Formula, String> {
        let Some(requirement) = requirement else { return Ok(self.nothing()) };
        let (passes, verifications) = self.read(requirement, import)?;
        Ok(self.requiring(passes, verifications))
    }

    /// A `JwtRequirement`: which requests pass, and whose tokens it verifies.
    fn read(
        &self,
        requirement: &Doc,
        import: &Import<'_>,
    ) -> Result<(Formula, Vec<Verification>), String> {
        let providers = &import.providers;
        let of_provider = |name: Option<&str>, audiences: &[&str]| {
            let declared = name.and_then(|name| self.providers.get(name));
            let own = providers.verification(
                *declared.ok_or_else(|| requirement.error("names no provider"))?,
                audiences,
            );
            Ok((own.when.clone(), vec![own]))
        };
        let Some((kind, value)) = kind_of(requirement)? else {
            return Ok((true.into(), Vec::new()));
        };
        let parts = value.items("requirements");
        match kind {
            "provider_name" => of_provider(value.scalar(), &[]),
            "provider_and_audiences" => {
                of_provider(value.text("provider_name"), &value.texts("audiences"))
            }
            "requires_any" | "requires_all" if parts.is_empty() => {
                Err(value.error("has no requirements"))
            }
            "requires_any" => self.read_any(parts, import),
            "requires_all" => {
                let parts = parts
                    .iter()
                    .map(|part| self.read(part, import))
                    .collect::<Result<Vec<_>, _>>()?;
                let (passes, verifications): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
                let verifications = verifications.concat();
                let merged: Set<_> =
                    verifications.iter().map(|own| providers.merged_from(own.declared)).collect();
                let several = (merged.len() > 1)
                    .then(|| Formula::unknown(value, "a route checks only one token"));
                Ok((Formula::all(passes).or(Formula::any(several)), verifications))
            }
            _ => {
                let mut all: Vec<usize> = self.providers.values().copied().collect();
                all.sort_unstable();
                // The issuer chooses among them, and of several with one issuer any may be the one.
                let all: Vec<_> =
                    all.into_iter().map(|own| providers.verification(own, &[])).collect();
                let mut by_issuer: Map<_, Vec<Formula>> = Map::default();
                for own in &all {
                    by_issuer
                        .entry(providers.merged_from(own.declared))
                        .or_default()
                        .push(own.when.clone());
                }
                let unknown = || {
                    Formula::unknown(
                        value,
                        "it takes only one of the providers that share an issuer",
                    )
                };
                let valid = by_issuer.into_values().map(|own| match own.len() {
                    1 => Formula::all(own),
                    _ => Formula::all(own.clone()).or(Formula::any(own).and(unknown())),
                });
                Ok((Formula::any(valid).or(excused(kind)), all))
            }
        }
    }

    /// Beside others, `allow_missing` and `allow_missing_or_failed` bring no providers of their own.
    fn read_any(
        &self,
        parts: &[Doc],
        import: &Import<'_>,
    ) -> Result<(Formula, Vec<Verification>), String> {
        let (mut passes, mut verifications) = (Vec::new(), Vec::new());
        for part in parts {
            match kind_of(part)? {
                Some((kind, _)) if kind.starts_with("allow_missing") && parts.len() > 1 => {
                    passes.push(excused(kind))
                }
                _ => {
                    let (own, verified) = self.read(part, import)?;
                    passes.push(own);
                    verifications.extend(verified);
                }
            }
        }
        Ok((Formula::any(passes), import.providers.in_turn(&verifications)))
    }
}

fn kind_of(requirement: &Doc) -> Result<Option<(&'static str, &Doc)>, String> {
    const KINDS: [&str; 6] = [
        "provider_name",
        "provider_and_audiences",
        "requires_any",
        "requires_all",
        "allow_missing",
        "allow_missing_or_failed",
    ];
    match requirement.members() {
        _ if requirement.stranger(&KINDS).is_some() => {
            Err(requirement.error("is not a requirement"))
        }
        [_, _, ..] => Err(requirement.error("must hold one requirement")),
        // To protobuf, `allow_missing:` with no `{}` is no requirement at all.
        _ => Ok(requirement.one_of(&KINDS)),
    }
}

/// The requests that pass without a valid token.
fn excused(kind: &str) -> Formula {
    if kind == "allow_missing" { Node::Missing.into() } else { true.into() }
}
