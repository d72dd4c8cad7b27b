//! A request as the engine sees it. Nothing here is assumed to be UTF-8.

/// A header's name, in lower case, and its value.
pub type Header<'a> = (&'a [u8], &'a [u8]);

/// Gives the SHA-256 digest of the client's certificate. Only bound tokens pay for the call.
pub type CertificateDigest<'a> = &'a dyn Fn() -> Option<[u8; 32]>;

/// Gives the port that the connection came to. Only routes with `ports` pay for the call.
pub type DestinationPort<'a> = &'a dyn Fn() -> Option<u16>;

/// Reads what an earlier filter stored under a name in the request's filter state.
pub type FilterState<'a> = &'a dyn Fn(&str) -> Option<Vec<u8>>;

/// The head of a request.
pub struct Request<'a> {
    /// `:method`.
    pub method: &'a [u8],
    /// `:scheme`.
    pub scheme: &'a [u8],
    /// `:authority`.
    pub authority: &'a [u8],
    /// `:path` up to the query.
    pub path: &'a [u8],
    /// What follows the `?`.
    pub query: Option<&'a [u8]>,
    /// All headers, in order.
    pub headers: &'a [Header<'a>],
    /// The connection's client certificate.
    pub certificate: CertificateDigest<'a>,
    /// The connection's port; unknown unless the driver sets it.
    pub port: DestinationPort<'a>,
    /// Empty unless the driver sets it.
    pub filter_state: FilterState<'a>,
}

impl<'a> Request<'a> {
    /// Reads a request from its headers, HTTP/2 pseudo-headers included.
    pub fn new(headers: &'a [Header<'a>], certificate: CertificateDigest<'a>) -> Self {
        let pseudo = |wanted: &[u8]| {
            headers.iter().find(|(name, _)| *name == wanted).map_or(&[][..], |(_, value)| *value)
        };
        let (path, query) = split_at_byte(pseudo(b":path"), b'?');
        Request {
            method: pseudo(b":method"),
            scheme: pseudo(b":scheme"),
            authority: pseudo(b":authority"),
            path,
            query,
            headers,
            certificate,
            port: &|| None,
            filter_state: &|_| None,
        }
    }

    /// Every value of a header.
    pub fn values<'n>(&self, wanted: &'n str) -> impl Iterator<Item = &'a [u8]> + use<'a, 'n> {
        self.headers.iter().filter(|(name, _)| *name == wanted.as_bytes()).map(|(_, value)| *value)
    }

    /// The authority in lower case, without its port or a trailing dot.
    pub fn host(&self) -> Vec<u8> {
        bare_host(self.authority).to_ascii_lowercase()
    }

    /// Whether this is a browser's CORS preflight.
    pub fn is_preflight(&self) -> bool {
        let has = |name| self.values(name).next().is_some();
        self.method == b"OPTIONS" && has("origin") && has("access-control-request-method")
    }
}

/// An authority without its port or a trailing dot.
pub fn bare_host(authority: &[u8]) -> &[u8] {
    let mut host = match authority.first() {
        Some(b'[') => authority.split_inclusive(|&byte| byte == b']').next().unwrap_or(authority),
        _ => split_at_byte(authority, b':').0,
    };
    while let Some(shorter) = host.strip_suffix(b".") {
        host = shorter;
    }
    host
}

/// What comes before the first `separator`, and what after it if there is one.
pub fn split_at_byte(bytes: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    match memchr::memchr(separator, bytes).and_then(|at| bytes.split_at_checked(at)) {
        Some((before, rest)) => (before, rest.get(1..)),
        None => (bytes, None),
    }
}

/// What follows `prefix`, which may be in any letter case.
pub fn strip_prefix_in_any_case<'a>(bytes: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest) = bytes.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix.as_bytes()).then_some(rest)
}

/// Whether the text is an RFC 9110 token, as the name of a header, method or cookie must be.
pub fn is_http_token(text: &[u8]) -> bool {
    let allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(byte);
    !text.is_empty() && text.iter().all(allowed)
}
