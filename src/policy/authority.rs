//! Tells a well-formed `:authority` from one that backends read in ways of their own.

use std::net::Ipv6Addr;
use std::str::FromStr;

/// Whether it is `host[:port]`, with a DNS name or an IP address for the host.
pub fn is_valid_authority(authority: &[u8]) -> bool {
    let text = str::from_utf8(authority).unwrap_or_default();
    let (host, port) =
        text.rsplit_once(':').filter(|(_, port)| !port.contains(']')).unwrap_or((text, ""));
    let is_label = |label: &str| {
        !label.is_empty()
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let is_host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(address) => Ipv6Addr::from_str(address).is_ok(),
        None => host.strip_suffix('.').unwrap_or(host).split('.').all(is_label),
    };
    is_host && (port.is_empty() || (!port.starts_with('+') && u16::from_str(port).is_ok()))
}
