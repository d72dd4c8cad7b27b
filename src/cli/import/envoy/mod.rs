//! Envoy's own configuration: `jwt_authn`, RBAC, and the routes that choose their settings.

mod filter;
mod jwt_authn;
mod matchers;
mod provider;
mod rbac;
mod routes;

use std::collections::BTreeSet;

use self::filter::{Filter, Kind};
use self::jwt_authn::JwtAuthn;
use self::routes::Setting;
use super::files::{Doc, Files};
use super::model::{Choice, Context, Formula, Import};
use crate::collections::Map;

/// Filters that decide nothing, and are not worth a word.
const BYSTANDERS: [&str; 8] =
    ["router", "cors", "grpc", "compressor", "health_check", "buffer", "gzip", "istio"];

/// The filters that a request passes.
#[derive(Clone)]
struct Chain<'d> {
    filters: Vec<Filter<'d>>,
    tables: Tables<'d>,
    /// Those of its listeners; `None` for one whose port is not known.
    ports: BTreeSet<Option<u16>>,
}

#[derive(Clone)]
enum Tables<'d> {
    /// Any of these may be the one in use.
    Known(Vec<&'d Doc>),
    /// These documents may have some of the routes' settings.
    Missing(&'d [Doc]),
}

/// One choice for each chain with `jwt_authn`, and one for them all if ports tell them apart.
pub fn choices(files: &Files) -> Vec<Choice<'_>> {
    let mut chains: Vec<Chain<'_>> = Vec::new();
    // Listeners often repeat one chain.
    let mut positions = Map::default();
    for chain in find_chains(files).into_iter().filter(|chain| chain.jwt_authn().is_some()) {
        let position = *positions.entry(chain.fingerprint()).or_insert(chains.len());
        match chains.get_mut(position) {
            Some(same) => same.ports.extend(chain.ports),
            None => chains.push(chain),
        }
    }
    let single = |chain: &Chain<'_>| {
        let place = chain.jwt_authn().map(|own| own.entry.place.to_string());
        format!("the jwt_authn at {}", place.unwrap_or_default())
    };
    let ports: Vec<_> = chains.iter().flat_map(|chain| &chain.ports).collect();
    let are_apart = ports.iter().copied().flatten().collect::<BTreeSet<_>>().len() == ports.len();
    let mut choices: Vec<Choice<'_>> = Vec::new();
    for chain in &chains {
        let own = chain.clone();
        choices.push(Choice::new(single(chain), move |import| own.read(import)));
    }
    if are_apart && chains.len() > 1 {
        choices.iter_mut().for_each(|choice| choice.is_part = true);
        choices.push(Choice::new("all of Envoy's listeners".to_owned(), move |import| {
            let mut listeners = Vec::new();
            for chain in &chains {
                listeners
                    .push((chain.ports.iter().flatten().copied().collect(), chain.read(import)?));
            }
            Ok(Formula::by_port(listeners))
        }));
    }
    choices
}

fn find_chains(files: &Files) -> Vec<Chain<'_>> {
    let mut found = Found::default();
    files.documents.iter().for_each(|document| found.search(document, None));
    let table_for = |manager: &'_ Doc| {
        let name = manager.get("rds").and_then(|rds| rds.text("route_config_name"));
        let named =
            found.tables.iter().filter(|table| name.is_none() || table.text("name") == name);
        let tables: Vec<&Doc> = named.copied().collect();
        if tables.is_empty() { Tables::Missing(&[]) } else { Tables::Known(tables) }
    };
    let mut chains = Vec::new();
    for &(manager, port) in &found.managers {
        let filters = manager.items("http_filters").iter().map(Filter::of_entry).collect();
        let tables = manager
            .get("route_config")
            .map_or_else(|| table_for(manager), |own| Tables::Known(vec![own]));
        chains.push(Chain { filters, tables, ports: [port].into() });
    }
    for jwt_authn in found.loose.iter().filter(|own| own.kind == Kind::JwtAuthn) {
        let rbac = found.loose.iter().filter(|own| own.kind == Kind::Rbac);
        let filters = [jwt_authn].into_iter().chain(rbac).copied().collect();
        let tables = match found.tables.is_empty() {
            true => Tables::Missing(&files.documents),
            false => Tables::Known(found.tables.clone()),
        };
        chains.push(Chain { filters, tables, ports: [None].into() });
    }
    chains
}

#[derive(Default)]
struct Found<'d> {
    /// With their listener's port.
    managers: Vec<(&'d Doc, Option<u16>)>,
    /// Route tables and filters outside any connection manager.
    tables: Vec<&'d Doc>,
    loose: Vec<Filter<'d>>,
}

impl<'d> Found<'d> {
    fn search(&mut self, doc: &'d Doc, port: Option<u16>) {
        if doc.text("kind") == Some("CustomResourceDefinition")
            || doc.name == "typed_per_filter_config"
        {
        } else if !doc.items("http_filters").is_empty() {
            self.managers.push((doc, port));
        } else if doc.get("virtual_hosts").is_some() {
            self.tables.push(doc);
        } else if let Some(filter) = Filter::loose(doc) {
            self.loose.push(filter);
        } else {
            let own = doc
                .at(&["address", "socket_address", "port_value"])
                .filter(|_| doc.get("additional_addresses").is_none());
            let port =
                own.and_then(|own| own.scalar()?.parse().ok()).filter(|&own| own != 0).or(port);
            doc.children().iter().for_each(|child| self.search(child, port));
        }
    }
}

impl Chain<'_> {
    fn jwt_authn(&self) -> Option<&Filter<'_>> {
        self.filters.iter().find(|filter| filter.kind == Kind::JwtAuthn)
    }

    fn fingerprint(&self) -> Vec<String> {
        let filters = self.filters.iter().filter(|filter| filter.kind != Kind::Other);
        let tables = if let Tables::Known(tables) = &self.tables { tables.as_slice() } else { &[] };
        let matters =
            |table: &&&Doc| filters.clone().any(|own| !routes::settings_in(table, own).is_empty());
        let docs =
            filters.clone().map(|own| own.entry).chain(tables.iter().filter(matters).copied());
        docs.map(Doc::fingerprint).collect()
    }

    fn read(&self, import: &mut Import<'_>) -> Result<Formula, String> {
        let (mut context, mut all) = (Context::default(), Vec::new());
        for (position, filter) in self.filters.iter().enumerate() {
            if filter.entry.get("config_discovery").is_some() && filter.kind != Kind::Other {
                return Err(filter
                    .entry
                    .error("gets its settings from a server; put them in its place"));
            }
            match (filter.kind, filter.settings) {
                (Kind::JwtAuthn, Some(settings)) => {
                    let jwt_authn = JwtAuthn::new(settings, position, &mut context, import)?;
                    let usual = jwt_authn.by_its_rules(import)?;
                    let chosen = jwt_authn
                        .left_to_routes()
                        .into_iter()
                        .filter(|_| matches!(self.tables, Tables::Missing(_)));
                    let arms = chosen.map(|entry| {
                        let is_chosen = Formula::unknown(entry, "the routes that choose it are not in the files, so it may apply to any request");
                        (is_chosen, jwt_authn.named(&entry.name), Some(entry.origin()))
                    });
                    let usual = Formula::first(arms.chain([(true.into(), usual, None)]));
                    all.push(self.behind_routes(filter, usual, &mut |setting| match setting {
                        Setting::Own(own) => {
                            match (own.text("requirement_name"), own.is_on("disabled")) {
                                (Some(name), _) => Ok(jwt_authn.named(name)),
                                (None, true) => Ok(jwt_authn.nothing()),
                                (None, false) => Ok(matchers::not_understood(own)),
                            }
                        }
                        Setting::Off => Ok(jwt_authn.nothing()),
                    })?);
                }
                (Kind::Rbac, settings) => {
                    let mut read = |settings: Option<&Doc>| {
                        settings.map_or(Ok(true.into()), |own| {
                            rbac::read(own, &context, &mut import.notes)
                        })
                    };
                    let usual = read(settings)?;
                    all.push(self.behind_routes(filter, usual, &mut |setting| match setting {
                        Setting::Own(own) => match own.stranger(&["@type", "rbac"]) {
                            Some(field) => Err(field.error("is not a field of RBACPerRoute")),
                            None => read(own.get("rbac")),
                        },
                        Setting::Off => Ok(true.into()),
                    })?);
                }
                _ if BYSTANDERS.iter().any(|word| filter.name.contains(word)) => {}
                _ => {
                    import.notes.leave(&format!("the filter {}", filter.name), &filter.entry.place)
                }
            }
        }
        Ok(Formula::all(all))
    }

    fn behind_routes(
        &self,
        filter: &Filter<'_>,
        usual: Formula,
        read: &mut routes::Reader<'_>,
    ) -> Result<Formula, String> {
        match &self.tables {
            Tables::Known(tables) => {
                let each = tables.iter().map(|table| {
                    routes::apply(table, filter, usual.clone(), &mut |setting| read(setting))
                });
                Ok(Formula::all(each.collect::<Result<Vec<_>, _>>()?))
            }
            Tables::Missing(documents) => {
                let mut arms = Vec::new();
                for entry in
                    documents.iter().flat_map(|document| routes::settings_in(document, filter))
                {
                    let is_chosen = Formula::unknown(
                        entry,
                        "its route table is not in the files, so it may apply to any request",
                    );
                    let demand = routes::read_setting(entry).map(&mut *read).transpose()?;
                    arms.extend(demand.map(|demand| (is_chosen, demand, Some(entry.origin()))));
                }
                Ok(Formula::first(arms.into_iter().chain([(true.into(), usual, None)])))
            }
        }
    }
}
