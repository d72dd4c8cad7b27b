//! `--ca`: the certificate authorities to trust for each host.

use std::str::FromStr;

use super::hosts::certified_name;
use crate::url::Url;

/// One use of the option: `VALUE` or `HOST=VALUE`.
#[derive(Clone)]
pub struct Choice {
    host: Option<String>,
    pub value: String,
}

impl FromStr for Choice {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Choice, &'static str> {
        let (host, value) = match text.split_once('=').filter(|(host, _)| !host.contains('/')) {
            Some((host, value)) => (Some(certified_name(&host.to_ascii_lowercase())), value),
            None => (None, text),
        };
        (!value.is_empty()).then(|| Choice { host, value: value.to_owned() }).ok_or("it is empty")
    }
}

pub struct Roots<'a>(&'a [Choice]);

impl<'a> Roots<'a> {
    /// Refuses a choice that would do nothing: its host would then trust other authorities.
    pub fn new<'b>(
        choices: &'a [Choice],
        urls: impl Iterator<Item = &'b Url>,
    ) -> Result<Roots<'a>, String> {
        let hosts: Vec<_> =
            urls.filter(|url| url.secure).map(|url| certified_name(&url.host)).collect();
        for Choice { host, .. } in choices {
            if choices.iter().filter(|other| other.host == *host).count() > 1 {
                return Err(format!(
                    "--ca is given twice for {}",
                    host.as_deref().unwrap_or("all hosts")
                ));
            }
            if let Some(host) = host.as_ref().filter(|host| !hosts.contains(host)) {
                return Err(format!("--ca names {host}, which is no host that is called by HTTPS"));
            }
        }
        Ok(Roots(choices))
    }

    /// `None` leaves it to the system's authorities.
    pub fn of(&self, url: &Url) -> Option<&'a str> {
        let chosen = |host: Option<String>| self.0.iter().find(|choice| choice.host == host);
        let choice = chosen(Some(certified_name(&url.host))).or_else(|| chosen(None));
        choice.map(|choice| choice.value.as_str())
    }
}
