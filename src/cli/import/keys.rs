//! Inline key sets. Their secrets stay out of the result.

use base64_simd::forgiving_decode_to_vec;

use super::Import;
use super::fields::{place, text};
use crate::cli::generate::yaml::{Node, node};
use crate::cli::input;
use crate::jose::{Algorithm, Algorithms};
use crate::json::{Document, Value};

const PRIVATE_MEMBERS: [&str; 7] = ["d", "p", "q", "dp", "dq", "qi", "oth"];

/// The bytes of an Envoy `DataSource`.
pub fn read_source(source: Value<'_>) -> Result<Vec<u8>, String> {
    let failure = |reason: &str| format!("{} {reason}", place(source));
    if let Some(inline) = text(source, "inline_string") {
        Ok(inline.into())
    } else if let Some(encoded) = text(source, "inline_bytes") {
        forgiving_decode_to_vec(encoded.as_bytes()).map_err(|_| failure("is not base64"))
    } else if let Some(file) = text(source, "filename").filter(|file| *file != "-") {
        input::read(file.as_ref()).map_err(|reason| failure(&format!("needs a file: {reason}")))
    } else if let Some(name) = text(source, "environment_variable") {
        std::env::var(name).map(Vec::from).map_err(|_| failure(&format!("needs {name} to be set")))
    } else {
        Err(failure("holds no keys"))
    }
}

/// Gives `provider`, whose id is `id`, the key set that was found `at` a place.
pub fn add(
    provider: Node,
    id: &str,
    (at, bytes): (Value<'_>, &[u8]),
    import: &mut Import<'_>,
) -> Result<Node, String> {
    let document = Document::parse_response(bytes).ok();
    let set = document.as_ref().map(Document::root).filter(|set| set.get("keys").is_some());
    let set = set.ok_or_else(|| format!("{} is not a key set in JSON", place(at)))?;
    let (mut keys, mut hmacs) = (Vec::new(), Vec::new());
    for (key, number) in set.list("keys").zip(1..) {
        let public = key.members().filter(|member| !PRIVATE_MEMBERS.contains(&member.name()));
        let mut written = Node::map(public.map(|member| (member.name(), member)));
        if key.get("k").is_some() {
            let name = id.to_ascii_uppercase().replace(['-', '.'], "_");
            let variable = format!("TOKENGATE_{name}_KEY_{number}");
            import.warn(format!(
                "{} has a shared secret: put the k of its key {number} into the environment variable {variable}",
                place(at)
            ));
            written = written.with("k", node!({"env": variable}));
            hmacs.extend(Algorithm::from_name(key.get_str("alg").unwrap_or("HS256")));
        }
        keys.push(written);
    }
    let has_public_keys = keys.len() > hmacs.len();
    let public = Algorithms::ASYMMETRIC.iter().filter(|_| has_public_keys);
    let algorithms: Algorithms = public.chain(hmacs.iter().copied()).collect();
    let names = algorithms.iter().map(Algorithm::name);
    Ok(provider
        .with("algorithms", (!hmacs.is_empty()).then(|| Node::one_or_many(names)))
        .with("jwks", node!({"keys": (Node::list(keys))})))
}
