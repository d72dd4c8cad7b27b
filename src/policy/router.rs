//! Chooses a request's route and tenant, and refuses a path that could mean another to a backend.

use std::borrow::Cow;

use super::authority::is_valid_authority;
use super::path::{self, Segments};
use super::table::{Hit, Query, Table};
use crate::config::{Condition, Config, PathPattern, Route, Segment, TenantSource, Tenants};
use crate::rejection::Code;
use crate::request::Request;

/// What a request's path, method, host and port select.
pub struct Selection<'c> {
    pub route: &'c Route,
    /// Its place in `routes`; `None` for the default route.
    pub index: Option<usize>,
    /// For each of the route's conditions and then its alternatives', the value of the `{name}` that it compares.
    parameters: Vec<Option<Vec<u8>>>,
    /// The tenant, where a segment names it.
    path_tenant: Option<Vec<u8>>,
}

impl Selection<'_> {
    /// The value of the `{name}` that a condition of the route, or of an alternative, compares.
    pub fn parameter(&self, condition: &Condition) -> Option<&[u8]> {
        let name = condition.parameter.as_ref()?;
        let mut values = self.route.all_conditions().zip(&self.parameters);
        values.find(|(own, _)| own.parameter.as_ref() == Some(name))?.1.as_deref()
    }
}

/// The routes of one configuration.
pub struct Router {
    table: Table,
    /// One more than any route or tenant reads, so that a longer path is seen to be longer.
    segments_needed: usize,
    /// Whether the host chooses a route, a tenant or a resource's metadata.
    host_decides: bool,
}

impl Router {
    pub fn new(config: &Config) -> Router {
        let table = Table::new(&config.routes);
        let tenant_source = config.tenants.as_ref().map(|tenants| &tenants.from);
        Router {
            segments_needed: 1 + table.depth.max(tenant_segment(config).unwrap_or(0)),
            host_decides: table.has_hosts()
                || matches!(tenant_source, Some(TenantSource::SubdomainOf(_)))
                || !config.resources.is_empty(),
            table,
        }
    }

    /// Selects by the path as written, provided that every other reading agrees.
    pub fn select<'c>(
        &self,
        config: &'c Config,
        request: &Request<'_>,
    ) -> Result<Selection<'c>, Code> {
        let is_plain = path::is_plain(request.path);
        if !is_plain && path::is_unroutable(request.path) {
            return Err(Code::AmbiguousPath);
        }
        if self.host_decides && !is_valid_authority(request.authority) {
            return Err(Code::InvalidRequest);
        }
        let query = Query::new(&self.table, &config.routes, request);
        let read = |path: &[u8]| {
            let segments = path::segments(path, self.segments_needed);
            let hits = query.find(&segments);
            let last = hits.any_case.and_then(|hit| pattern(config, hit)?.segments.last());
            if matches!(last, Some(Segment::Verb { .. })) && path::has_encoded_verb(path) {
                return None;
            }
            let any_case = select(config, hits.any_case, &segments);
            let is_clear = config.case_insensitive_paths
                || hits.exact == hits.any_case
                || agree(config, &any_case, &select(config, hits.exact, &segments));
            is_clear.then_some(any_case)
        };
        let as_written = read(request.path).ok_or(Code::AmbiguousPath)?;
        if query.port.is_none() && !as_written.route.ports.is_empty() {
            return Err(Code::InternalError);
        }
        let is_same =
            |other: &Vec<u8>| read(other).is_some_and(|other| agree(config, &as_written, &other));
        let all_agree = |readings: Vec<Vec<u8>>| readings.iter().all(is_same);
        let is_clear = is_plain || path::other_readings(request.path).is_some_and(all_agree);
        is_clear.then_some(as_written).ok_or(Code::AmbiguousPath)
    }
}

fn tenant_segment(config: &Config) -> Option<usize> {
    match config.tenants.as_ref()?.from {
        TenantSource::PathSegment(position) => Some(position),
        _ => None,
    }
}

fn pattern(config: &Config, hit: Hit) -> Option<&PathPattern> {
    config.routes.get(hit.route)?.paths.get(hit.path)
}

fn select<'c>(config: &'c Config, hit: Option<Hit>, segments: &Segments<'_>) -> Selection<'c> {
    let route = hit.and_then(|hit| config.routes.get(hit.route)).unwrap_or(&config.default_route);
    let segment = |position: usize| {
        segments.get(position).filter(|segment| !segment.is_empty()).map(|segment| segment.to_vec())
    };
    let parameter = |name: &str| {
        let pattern = pattern(config, hit?)?;
        let position = pattern.position_of(name)?;
        match pattern.segments.get(position)? {
            Segment::Verb { .. } => Some(path::split_verb(segments.get(position)?)?.0.to_vec()),
            _ => segment(position),
        }
    };
    Selection {
        route,
        index: hit.map(|hit| hit.route),
        parameters: route
            .all_conditions()
            .map(|condition| parameter(condition.parameter.as_deref()?))
            .collect(),
        path_tenant: tenant_segment(config).and_then(segment),
    }
}

fn agree(config: &Config, first: &Selection<'_>, second: &Selection<'_>) -> bool {
    // A segment that is no tenant, and that no claim is compared with, decides nothing.
    let tenant = |selection: &Selection<'_>| {
        let (tenants, name) = config.tenants.as_ref().zip(selection.path_tenant.as_ref())?;
        let is_compared = tenants.match_claim && selection.route.reads_token();
        (is_compared || tenants.find(name).is_some()).then(|| name.to_ascii_lowercase())
    };
    first.index == second.index
        && first.parameters == second.parameters
        && tenant(first) == tenant(second)
}

/// The tenant that a request names, whether or not it is a known one.
pub fn named_tenant<'a>(
    tenants: &Tenants,
    request: &Request<'a>,
    selection: &'a Selection<'_>,
) -> Result<Option<Cow<'a, [u8]>>, Code> {
    let name = match &tenants.from {
        TenantSource::PathSegment(_) => selection.path_tenant.as_deref().map(Cow::Borrowed),
        TenantSource::SubdomainOf(domain) => {
            request.host().strip_suffix(domain.as_slice()).map(|label| Cow::Owned(label.to_vec()))
        }
        TenantSource::Header(header) => {
            let mut values = request.values(header);
            let first = values.next();
            if values.next().is_some() || first.is_some_and(|value| value.contains(&b',')) {
                return Err(Code::InvalidRequest);
            }
            first.map(|value| Cow::Borrowed(value.trim_ascii()))
        }
    };
    Ok(name.filter(|name| !name.is_empty()))
}
