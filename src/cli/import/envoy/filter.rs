//! An entry of `http_filters`.

use crate::cli::import::files::Doc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    JwtAuthn,
    Rbac,
    Other,
}

#[derive(Clone, Copy)]
pub struct Filter<'d> {
    pub kind: Kind,
    pub name: &'d str,
    pub entry: &'d Doc,
    pub settings: Option<&'d Doc>,
}

/// A message's type and fields, also where a `TypedStruct` wraps it.
pub fn unwrapped(message: &Doc) -> (&str, &Doc) {
    match message.text("type_url").zip(message.get("value")) {
        Some(inner) => inner,
        None => (message.text("@type").unwrap_or_default(), message),
    }
}

impl Kind {
    /// The name that Envoy knows the filter by.
    pub fn usual_name(self) -> &'static str {
        match self {
            Kind::JwtAuthn => "envoy.filters.http.jwt_authn",
            Kind::Rbac => "envoy.filters.http.rbac",
            Kind::Other => "",
        }
    }

    /// By the settings' type, or by their look if they were pasted alone.
    fn of(message: &Doc) -> Kind {
        let (url, settings) = unwrapped(message);
        let has_keys = |own: &Doc| own.get("remote_jwks").or(own.get("local_jwks")).is_some();
        if url.ends_with(".JwtAuthentication") || settings.entries("providers").iter().any(has_keys)
        {
            Kind::JwtAuthn
        } else if url.contains(".http.rbac.") && url.ends_with(".RBAC") {
            Kind::Rbac
        } else {
            Kind::Other
        }
    }
}

impl<'d> Filter<'d> {
    pub fn of_entry(entry: &'d Doc) -> Filter<'d> {
        let name = entry.text("name").unwrap_or_default();
        let message = entry.get("typed_config").or(entry.get("config"));
        let by_name =
            [Kind::JwtAuthn, Kind::Rbac].into_iter().find(|kind| kind.usual_name() == name);
        let kind = message.map(Kind::of).filter(|kind| *kind != Kind::Other).or(by_name);
        Filter {
            kind: kind.unwrap_or(Kind::Other),
            name,
            entry,
            settings: message.map(|own| unwrapped(own).1),
        }
    }

    /// A filter outside any connection manager: pasted, or in an Istio `EnvoyFilter`.
    pub fn loose(doc: &'d Doc) -> Option<Filter<'d>> {
        let as_entry = Some(Filter::of_entry(doc))
            .filter(|own| own.kind != Kind::Other && own.settings.is_some());
        let kind = Kind::of(doc);
        let bare =
            Filter { kind, name: kind.usual_name(), entry: doc, settings: Some(unwrapped(doc).1) };
        as_entry.or((kind != Kind::Other).then_some(bare))
    }
}
