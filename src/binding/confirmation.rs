//! A token's `cnf` claim (RFC 7800), and whether the request presents the token accordingly.

use constant_time_eq::constant_time_eq;

use crate::config::Binding;
use crate::jose::base64;
use crate::json::{Kind, Value};
use crate::rejection::{Code, Rejection};
use crate::request::Request;
use crate::token::{Claims, Origin};
use crate::trace::{Check, Trace, quoted, shown};

const BINDING: Check = Check::new("binding", Code::BindingMismatch).of("cnf");
const CERTIFICATE: Check = Check::new("certificate", Code::BindingMismatch);

/// Keycloak notes the kind of thumbprint beside it. It is no method of its own.
const ANNOTATIONS: [&str; 1] = ["kc-jkt-type"];

/// How a request presents its token.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scheme {
    /// `Bearer`, or any source other than `authorization`.
    #[default]
    Bearer,
    Dpop,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        match self {
            Scheme::Bearer => "Bearer",
            Scheme::Dpop => "DPoP",
        }
    }
}

/// What a token's `cnf` binds it to.
#[derive(Default)]
pub struct Confirmation<'a> {
    /// The thumbprint of a DPoP key.
    pub key: Option<&'a str>,
    /// The thumbprint of a certificate.
    pub certificate: Option<&'a str>,
}

impl<'a> Confirmation<'a> {
    /// Refuses a token that is bound in a way that cannot be checked here.
    pub fn read(claims: &'a Claims, trace: &Trace) -> Result<Confirmation<'a>, Rejection> {
        let cnf = claims.confirmation();
        let confirmation = match cnf {
            Some(cnf) => Confirmation::from_methods(cnf),
            None => Some(Confirmation::default()),
        };
        let is_called_dpop = claims.origin == Origin::Introspection
            && claims
                .all()
                .get_str("token_type")
                .is_some_and(|kind| kind.eq_ignore_ascii_case("dpop"));
        confirmation
            .filter(|confirmation| confirmation.key.is_some() || !is_called_dpop)
            .ok_or_else(|| trace.reject(BINDING, shown(cnf), "a binding by jkt or x5t#S256"))
    }

    fn from_methods(cnf: Value<'a>) -> Option<Confirmation<'a>> {
        let mut confirmation = Confirmation::default();
        for method in cnf.members().filter(|method| method.kind() != Kind::Null) {
            match method.name() {
                "jkt" => confirmation.key = Some(method.as_str()?),
                "x5t#S256" => confirmation.certificate = Some(method.as_str()?),
                other if ANNOTATIONS.contains(&other) => {}
                _ => return None,
            }
        }
        confirmation.key.or(confirmation.certificate).is_some().then_some(confirmation)
    }

    /// Checks that the token's binding, the scheme and the route's demand agree.
    pub fn check_use(
        &self,
        scheme: Scheme,
        required: Option<Binding>,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let fitting_scheme = if self.key.is_some() { Scheme::Dpop } else { Scheme::Bearer };
        let (is_met, expected) = match required {
            _ if scheme != fitting_scheme => {
                (false, "the DPoP scheme exactly for tokens that are bound to a key")
            }
            Some(Binding::Dpop) => (self.key.is_some(), "a token bound to a DPoP key"),
            Some(Binding::Mtls) => (self.certificate.is_some(), "a token bound to a certificate"),
            None => (true, "the scheme that fits the token"),
        };
        let token = match (self.key, self.certificate) {
            (Some(_), _) => "a token bound to a DPoP key",
            (None, Some(_)) => "a token bound to a certificate",
            (None, None) => "an unbound token",
        };
        trace.require(BINDING, is_met, format_args!("{token}, sent as {}", scheme.name()), expected)
    }

    /// RFC 8705 §3.
    pub fn check_certificate(
        &self,
        request: &Request<'_>,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let Some(thumbprint) = self.certificate else { return Ok(()) };
        let presented = (request.certificate)();
        let wanted = base64::decode_tolerantly(thumbprint.as_bytes());
        let matches =
            presented.zip(wanted).is_some_and(|(found, wanted)| constant_time_eq(&found, &wanted));
        let found = presented.map(|digest| base64::encode(&digest));
        trace.require(CERTIFICATE, matches, quoted(found.as_deref()), quoted(Some(thumbprint)))
    }
}
