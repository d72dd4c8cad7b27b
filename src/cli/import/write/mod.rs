//! The configuration's text.

mod conditions;
mod inline;
mod providers;
mod routes;

use super::compile::Compiled;
use super::model::Import;

pub fn configuration(compiled: &Compiled, import: &mut Import<'_>) -> Result<String, String> {
    let in_use = providers::in_use(&compiled.routes, import)?;
    let settings = providers::write(&in_use, import)?
        .with("allow_cors_preflight", compiled.allows_preflight.then_some(true))
        .with("case_insensitive_paths", compiled.ignores_case.then_some(true));
    let routes: String =
        compiled.routes.iter().map(|route| routes::write(route, &in_use, import)).collect();
    let notes = &mut import.notes;
    notes.differ("/a, /a/ and /%61 now go by the same route, open or not, and a path that could be read in two ways is refused");
    if compiled.routes.iter().any(|route| !route.hosts.is_empty()) {
        notes.differ("a route's hosts match with any port, and in any letter case");
    }
    notes.differ("tokengate is stricter with tokens: it demands exp, compares aud with its scheme and trailing slash, and refuses a bound token without its proof");
    Ok(format!("{}routes:\n{routes}", settings.to_yaml()?))
}
