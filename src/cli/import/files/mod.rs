//! A deployment as people keep it: files, folders, lists, and files inside a `ConfigMap`.

mod doc;
mod resource;
mod yaml;

use std::path::{Path, PathBuf};

pub use doc::{Doc, is_placeholder};
pub use resource::{Labels, Resource, labels, settle_namespaces, without_repeats};

use super::notes::Place;
use crate::cli::input;
use crate::config::text::decode;
use crate::limits;

pub const PROPERTY_PREFIX: &str = "jwt.validation.";
/// Files and folders that are looked at. A repository of manifests has a few thousand.
const ENTRIES: usize = 50_000;
/// The text of all the files together.
const TOTAL_BYTES: usize = 64 << 20;
/// What a folder is searched for.
const EXTENSIONS: [&str; 4] = ["yaml", "yml", "json", "properties"];
/// A text with one of these may bear on a verdict, so it is an error if it cannot be read.
const ENVOY_MARKS: [&str; 5] =
    ["jwt_authn", "JwtAuthentication", "filters.http.rbac", "virtual_hosts", "virtualHosts"];
const KINDS: [&str; 6] = [
    "RequestAuthentication",
    "AuthorizationPolicy",
    "SecurityPolicy",
    "HTTPRoute",
    "GRPCRoute",
    "Gateway",
];

#[derive(Default)]
pub struct Files {
    pub documents: Vec<Doc>,
    /// Each file of `jwt.validation.*` properties: its name and text.
    pub properties: Vec<(String, String)>,
    /// Why the first text that seemed unrelated could not be read.
    pub unreadable: Option<String>,
    reader: yaml::Reader,
    entries: usize,
    bytes: usize,
}

impl Files {
    pub fn read(paths: &[PathBuf]) -> Result<Files, String> {
        let mut files = Files::default();
        for path in paths {
            match path.is_dir() && !input::is_standard_input(path) {
                true => files.add_folder(path)?,
                false => files.add_file(path)?,
            }
        }
        Ok(files)
    }

    /// The resources at any depth, so those of a `List` too.
    pub fn resources(&self) -> Vec<Resource<'_>> {
        self.documents.iter().flat_map(resources_in).collect()
    }

    fn add_folder(&mut self, folder: &Path) -> Result<(), String> {
        let failure = |error| format!("cannot read {}: {error}", folder.display());
        let entries = folder.read_dir().map_err(failure)?.take(ENTRIES + 1);
        let mut entries = entries.collect::<Result<Vec<_>, _>>().map_err(failure)?;
        self.entries += entries.len();
        if self.entries > ENTRIES {
            return Err(format!("the folders hold more than {ENTRIES} files"));
        }
        entries.sort_by_key(std::fs::DirEntry::file_name);
        for entry in entries {
            let (path, name) = (entry.path(), entry.file_name().to_string_lossy().to_lowercase());
            let is_manifest = name.split('.').skip(1).any(|part| EXTENSIONS.contains(&part))
                && !name.ends_with(['~'])
                && ![".bak", ".orig", ".old"].iter().any(|end| name.ends_with(end));
            if name.starts_with('.') || name == "node_modules" {
                continue;
            }
            // A link to a folder is not followed, since it could lead in a circle.
            if entry.file_type().map_err(failure)?.is_dir() {
                self.add_folder(&path)?;
            } else if is_manifest && path.is_file() {
                self.add_file(&path)?;
            }
        }
        Ok(())
    }

    fn add_file(&mut self, path: &Path) -> Result<(), String> {
        let (name, bytes) = (input::name(path), input::read(path)?);
        self.bytes += bytes.len();
        if self.bytes > TOTAL_BYTES {
            return Err(format!("the files are larger than {TOTAL_BYTES} bytes together"));
        }
        let text = match decode(&bytes) {
            Ok(text) => text,
            // Java's own tools save properties in ISO 8859-1, and some editors a comment.
            Err(_) if bytes.len() <= limits::CONFIG_BYTES && !bytes.contains(&0) => {
                bytes.iter().copied().map(char::from).collect()
            }
            Err(error) => return Err(format!("{name} {}", error.message)),
        };
        let has_properties =
            text.lines().any(|line| line.trim_start().starts_with(PROPERTY_PREFIX));
        if has_properties && !names_a_kind(&text) {
            self.properties.push((name, text));
            return Ok(());
        }
        let documents = self.parse(&text, &Place { file: name.into(), line: 1 })?;
        let maps = documents.iter().flat_map(resources_in).filter(|own| own.kind == "ConfigMap");
        let mut embedded = Vec::new();
        for entry in maps.flat_map(|map| map.doc.entries("data")) {
            let is_prose =
                [".md", ".txt", ".lua", ".sh"].iter().any(|end| entry.name.ends_with(end));
            let text = entry.scalar().filter(|_| !is_prose).unwrap_or_default();
            if ENVOY_MARKS.iter().any(|mark| text.contains(mark)) {
                // A block's text starts on the line after its key.
                let start = Place { line: entry.place.line + 1, ..entry.place.clone() };
                embedded.extend(self.parse(text, &start)?);
            }
        }
        self.documents.extend(documents.into_iter().chain(embedded));
        Ok(())
    }

    /// Reads each document by itself, so that an unrelated one may be a template.
    fn parse(&mut self, text: &str, start: &Place) -> Result<Vec<Doc>, String> {
        let lines: Vec<&str> = text.split_inclusive('\n').collect();
        let starts_document = |line: &str| {
            line.strip_prefix("---")
                .is_some_and(|rest| rest.chars().next().is_none_or(char::is_whitespace))
        };
        let (mut documents, mut place) = (Vec::new(), start.clone());
        for chunk in lines.chunk_by(|_, next| !starts_document(next)) {
            let text = chunk.concat();
            let is_related =
                || names_a_kind(&text) || ENVOY_MARKS.iter().any(|mark| text.contains(mark));
            let is_template_line = |line: &&str| line.trim_start().starts_with("{{");
            // Some templates are valid YAML, with another meaning.
            let read = match chunk.iter().position(is_template_line) {
                Some(offset) if names_a_kind(&text) && !text.contains('|') => {
                    Err(format!("{}:{}: not valid YAML", place.file, place.line + offset))
                }
                _ => self.reader.read(&text, &place),
            };
            match read {
                Ok(read) => documents.extend(read),
                Err(error) if !is_related() => _ = self.unreadable.get_or_insert(error),
                Err(error) if text.contains("{{") || text.contains("{%") => {
                    return Err(format!(
                        "{error}; render a template first, as in: helm template CHART | tokengate import -"
                    ));
                }
                Err(error) => return Err(error),
            }
            place.line += chunk.len();
        }
        Ok(documents)
    }
}

fn names_a_kind(text: &str) -> bool {
    text.split("kind").skip(1).any(|rest| {
        let value = rest.trim_start_matches([':', '"', '\'', ' ']);
        KINDS.iter().any(|kind| value.starts_with(kind))
    })
}

fn resources_in(document: &Doc) -> Vec<Resource<'_>> {
    let mut found = Vec::new();
    document.walk(&mut |doc| {
        let resource =
            Resource::of(doc).filter(|_| doc.get("items").or(doc.get("objects")).is_none());
        found.extend(resource);
        resource.is_none()
    });
    found
}
