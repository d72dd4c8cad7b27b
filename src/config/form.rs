//! The forms in which settings are written, where they differ from the type that holds them.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::error::not_one_of;
use crate::jose::{Algorithm, Algorithms};
use crate::request::is_http_token;
use crate::url::Url;

/// `#[serde(with = "As::<Form>")]` reads a field in that form, and gives it that form's schema.
pub struct As<Form>(PhantomData<Form>);

impl<Form> As<Form> {
    pub fn deserialize<'de, D: Deserializer<'de>, T>(reader: D) -> Result<T, D::Error>
    where
        Form: Deserialize<'de> + Into<T>,
    {
        Form::deserialize(reader).map(Form::into)
    }
}

/// Lets a form become the types of the fields that are written in it.
macro_rules! becomes {
    ($([$($generics:tt)*] $form:ty => $held:ty, $convert:expr;)*) => {$(
        impl<$($generics)*> From<$form> for $held {
            fn from(written: $form) -> $held {
                ($convert)(written.0)
            }
        }
    )*};
}

/// A whole number within bounds.
pub struct Whole<const LEAST: u64, const MOST: u64>(u64);

/// Up to ten years: enough for any interval, and far from overflowing.
pub type Seconds<const LEAST: u64> = Whole<LEAST, 315_360_000>;

impl<'de, const LEAST: u64, const MOST: u64> Deserialize<'de> for Whole<LEAST, MOST> {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
        whole(f64::deserialize(reader)?, LEAST, MOST).map(Whole).map_err(Error::custom)
    }
}

fn whole(number: f64, least: u64, most: u64) -> Result<u64, String> {
    let fits = number.fract() == 0.0 && (least as f64..=most as f64).contains(&number);
    fits.then_some(number as u64)
        .ok_or_else(|| format!("must be a whole number from {least} to {most}"))
}

/// For `#[serde(default = "seconds::<60>")]`.
pub fn seconds<const SECONDS: u64>() -> Duration {
    Duration::from_secs(SECONDS)
}

/// For `#[serde(default = "count::<10>")]`.
pub fn count<const COUNT: usize>() -> usize {
    COUNT
}

/// A list whose items each become the field's.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline, description = ""))]
pub struct Each<Form>(pub Vec<Form>);

/// A list that may be empty, since that switches no check off.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline, description = "", extend("minItems" = 0)))]
pub struct OrEmpty<T>(pub Vec<T>);

/// The same, or null: what is left of `routes:` when all of its entries are commented out.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline, description = "", extend("minItems" = 0)))]
pub struct Section<T>(Vec<T>);

/// A list whose items may also be separated by spaces, as OAuth writes them.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline, description = ""))]
pub struct Words<List>(List);

fn words(list: &[String]) -> Vec<String> {
    list.iter().flat_map(|item| item.split_whitespace()).map(str::to_owned).collect()
}

/// Any string, even an empty one or several lines.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline, description = "", extend("minLength" = 0)))]
pub struct FreeText(pub String);

/// A piece of a string: not empty, but spaces count.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline, description = ""))]
pub struct Fragment(String);

/// A credential. It has no `Debug` or `Display`, so it cannot slip into a message.
#[derive(Clone, Deserialize)]
pub struct Secret(String);

impl Secret {
    /// The secret itself.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

/// A secret of which outsiders see uses, so that a short one could be guessed.
#[derive(Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline, description = ""))]
#[serde(try_from = "Secret")]
pub struct LongSecret(Secret);

impl TryFrom<Secret> for LongSecret {
    type Error = &'static str;

    fn try_from(secret: Secret) -> Result<LongSecret, Self::Error> {
        (secret.0.len() >= 16).then_some(LongSecret(secret)).ok_or("needs at least 16 bytes")
    }
}

/// A provider's id, which is read as that provider's index.
#[derive(Deserialize)]
#[cfg_attr(
    feature = "cli",
    derive(schemars::JsonSchema),
    schemars(inline, description = "", with = "String")
)]
pub struct ProviderId(pub usize);

/// The second for an object, the first for anything else.
#[derive(Deserialize)]
#[cfg_attr(
    feature = "cli",
    derive(schemars::JsonSchema),
    schemars(inline, description = "", untagged)
)]
pub enum PlainOr<Plain, Object> {
    Plain(Plain),
    Object(Object),
}

/// An object with any keys, in the order in which they are written.
pub struct Entries<Key, Value>(pub Vec<(Key, Value)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Entries<K, V> {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
        reader.deserialize_map(Entries(Vec::new()))
    }
}

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de> for Entries<K, V> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'de>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

/// Makes a type the form of a string that its function reads, or refuses with a reason.
/// With `struct`, it declares a form that becomes the `String` that its function returns.
macro_rules! from_string {
    (struct $form:ident, $parse:expr) => {
        struct $form(String);
        from_string!($form, |text| ($parse as fn(&str) -> Result<_, String>)(text).map($form));

        impl From<$form> for String {
            fn from(written: $form) -> String {
                written.0
            }
        }
    };
    ($form:ty, $parse:expr) => {
        impl<'de> serde::Deserialize<'de> for $form {
            fn deserialize<D: serde::Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
                let parse: fn(&str) -> Result<Self, String> = $parse;
                parse(&String::deserialize(reader)?).map_err(serde::de::Error::custom)
            }
        }

        #[cfg(feature = "cli")]
        $crate::config::form::schema!([] $form, |_| schemars::json_schema!({"type": "string"}));
    };
}
pub(super) use from_string;

/// Gives a form that is read by hand its schema.
#[cfg(feature = "cli")]
macro_rules! schema {
    ([$($generics:tt)*] $form:ty, $schema:expr) => {
        impl<$($generics)*> schemars::JsonSchema for $form {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> std::borrow::Cow<'static, str> {
                std::any::type_name::<Self>().into()
            }

            fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
                let schema: fn(&mut schemars::SchemaGenerator) -> schemars::Schema = $schema;
                schema(generator)
            }
        }
    };
}
#[cfg(feature = "cli")]
pub(super) use schema;

from_string!(Url, url);

fn url(text: &str) -> Result<Url, String> {
    Url::parse(text).map_err(|reason| format!("is not a URL: it {reason}"))
}

/// A URL that others are built on, with no slash at its end.
pub struct BaseUrl(Url);
from_string!(BaseUrl, |text| base_url(text).map(BaseUrl));

pub fn base_url(text: &str) -> Result<Url, String> {
    if text.contains(['?', '#']) {
        return Err("must not have a query or fragment".to_owned());
    }
    url(text).map(|url| Url { path: url.path.trim_end_matches('/').to_owned(), ..url })
}

/// A header's name, which becomes lower case.
pub struct HeaderName(pub String);
from_string!(HeaderName, |text| match is_http_token(text.as_bytes()) {
    true => Ok(HeaderName(text.to_ascii_lowercase())),
    false => Err("is not a valid header name".to_owned()),
});

/// An `alg`; with `HMAC` false, an asymmetric one.
pub struct AlgorithmName<const HMAC: bool>(Algorithm);

impl<const HMAC: bool> AlgorithmName<HMAC> {
    pub fn all() -> Vec<&'static str> {
        let asymmetric = Algorithms::ASYMMETRIC.iter().map(Algorithm::name).chain(["Ed25519"]);
        asymmetric.chain(["HS256", "HS384", "HS512"].into_iter().filter(|_| HMAC)).collect()
    }
}

impl<'de, const HMAC: bool> Deserialize<'de> for AlgorithmName<HMAC> {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
        let name = String::deserialize(reader)?;
        let algorithm = Algorithm::from_name(&name).filter(|each| HMAC || !each.is_symmetric());
        algorithm.map(AlgorithmName).ok_or_else(|| Error::custom(not_one_of(&name, &Self::all())))
    }
}

pub fn all_but_hmac() -> Algorithms {
    Algorithms::ASYMMETRIC
}

becomes! {
    [const L: u64, const M: u64] Whole<L, M> => usize, |whole| whole as usize;
    [const L: u64, const M: u64] Whole<L, M> => u16, |whole| whole as u16;
    [const L: u64, const M: u64] Whole<L, M> => Option<u16>, |whole| Some(whole as u16);
    [const L: u64, const M: u64] Whole<L, M> => Duration, Duration::from_secs;
    [const L: u64, const M: u64] Whole<L, M> => Option<Duration>, |whole| Some(Duration::from_secs(whole));
    [F: Into<T>, T] Each<F> => Vec<T>, |list: Vec<F>| list.into_iter().map(F::into).collect();
    [T] OrEmpty<T> => Vec<T>, |list| list;
    [T] Section<T> => Vec<T>, |list| list;
    [L: Into<Vec<String>>] Words<L> => Vec<String>, |list: L| words(&list.into());
    [] FreeText => Option<String>, Some;
    [] Fragment => String, |text| text;
    [] Fragment => Option<String>, Some;
    [] LongSecret => Secret, |secret| secret;
    [] ProviderId => usize, |index| index;
    [] BaseUrl => Url, |url| url;
    [] HeaderName => Option<String>, Some;
    [const H: bool] Each<AlgorithmName<H>> => Algorithms,
        |list: Vec<AlgorithmName<H>>| list.iter().map(|name| name.0).collect();
}
