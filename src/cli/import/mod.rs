//! `tokengate import`: a configuration that gives each request the verdict that another validator
//! gave it. Where the two cannot agree, the result refuses more, and a warning says so.
//!
//! `envoy`, `istio` and `gateway` each translate their `files` into the `model`'s formula;
//! `compile` turns that into routes, and `write` into text.

mod cel;
mod compile;
mod envoy;
mod files;
mod gateway;
mod istio;
mod model;
mod notes;
mod options;
mod properties;
mod write;

pub use options::Arguments;

use self::compile::Work;
use self::files::Files;
use self::model::{Choice, Import, Providers};
use self::notes::Notes;
use super::input::Loaded;
use super::{Finding, Outcome, output};

/// So many choices are all imported, to see whether it matters which is taken.
const COMPARED_CHOICES: usize = 8;

pub fn run(arguments: &Arguments) -> Outcome {
    let (yaml, warnings) = convert(&Files::read(&arguments.files)?, arguments)?;
    output::print(&yaml)?;
    warnings.iter().for_each(|warning| output::warn(warning));
    match Loaded::parse(yaml.as_bytes()) {
        Ok(_) => Ok(Finding::Yes),
        Err(error) => {
            output::error(&format!("the result needs an edit before it loads: {error}"));
            Ok(Finding::No)
        }
    }
}

fn convert(files: &Files, arguments: &Arguments) -> Result<(String, Vec<String>), String> {
    let (mut notes, work) = (Notes::default(), Work::default());
    let mut choices = envoy::choices(files);
    choices.extend(istio::choices(files, arguments, &mut notes, &work)?);
    choices.extend(gateway::choices(files, &mut notes, &work)?);
    match files.properties.as_slice() {
        [] if choices.is_empty() => return Err(nothing_found(files)),
        [(name, text)] if choices.is_empty() => {
            return Ok((
                properties::convert(name, text, arguments, &mut notes)?.to_yaml()?,
                notes.lines(),
            ));
        }
        [(first, _), (second, _), ..] if choices.is_empty() => {
            return Err(format!(
                "{first} and {second} both have jwt.validation.* properties; give one"
            ));
        }
        all => all.iter().for_each(|(name, _)| {
            notes.warn(format!("{name} is left out; import its properties by themselves"))
        }),
    }
    let import = |choice: &Choice<'_>| {
        let mut import =
            Import { arguments, files, providers: Providers::default(), notes: notes.clone() };
        let formula = (choice.translate)(&mut import)?;
        let yaml =
            write::configuration(&compile::compile(&formula, &mut import, &work)?, &mut import)?;
        Ok::<_, String>((yaml, import.notes.lines()))
    };
    let chosen = chosen(&choices, arguments);
    if let [only] = chosen.as_slice() {
        return import(only);
    }
    let mut results: Vec<_> =
        chosen.iter().filter(|_| chosen.len() <= COMPARED_CHOICES).map(|own| import(own)).collect();
    results.dedup_by(|next, previous| match (next, previous) {
        (Ok((next, _)), Ok((previous, _))) => settings(next).eq(settings(previous)),
        _ => false,
    });
    results
        .pop()
        .filter(|_| results.is_empty())
        .unwrap_or_else(|| Err(ask_for_choice(&choices, arguments)))
}

/// A configuration's lines without its comments.
fn settings(yaml: &str) -> impl Iterator<Item = &str> {
    yaml.lines().filter(|line| !line.starts_with("  #"))
}

fn chosen<'c, 'a>(choices: &'c [Choice<'a>], arguments: &Arguments) -> Vec<&'c Choice<'a>> {
    if let Some(pick) = arguments.pick {
        return choices.get(pick.wrapping_sub(1)).into_iter().collect();
    }
    let is_named = |choice: &&Choice<'_>| {
        arguments.workload.as_ref().is_none_or(|name| choice.names.contains(name))
    };
    let mut named: Vec<_> = choices.iter().filter(is_named).collect();
    if named.iter().any(|choice| !choice.is_part) {
        named.retain(|choice| !choice.is_part);
    }
    named
}

fn ask_for_choice(choices: &[Choice<'_>], arguments: &Arguments) -> String {
    let listed: Vec<_> = choices
        .iter()
        .zip(1..)
        .map(|(own, number)| format!("{number} for {}", own.title))
        .collect();
    let unknown = arguments
        .workload
        .as_ref()
        .map(|name| format!("--workload {name} does not name just one; "));
    let or_by_name =
        choices.iter().any(|own| !own.names.is_empty()).then_some("; or by name, with --workload");
    format!(
        "{}the input has {} to import; choose with --pick: {}{}",
        unknown.unwrap_or_default(),
        choices.len(),
        listed.join(", "),
        or_by_name.unwrap_or_default()
    )
}

fn nothing_found(files: &Files) -> String {
    if let Some(policy) = files.resources().iter().find(|own| own.kind == "AuthorizationPolicy") {
        return policy.remark("has no RequestAuthentication for its workload, which would name the issuer; give that too").to_string();
    }
    let unreadable = files.unreadable.as_ref().map(|reason| format!("; {reason}"));
    format!(
        "the input has no jwt_authn filter, RequestAuthentication, SecurityPolicy with jwt, or jwt.validation.* properties{}",
        unreadable.unwrap_or_default()
    )
}
