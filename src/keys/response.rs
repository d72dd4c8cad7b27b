//! What a provider's response to a fetch is worth.

use std::time::Duration;

use super::record::Failure;
use crate::host::{CallError, CallOutcome, Response};

/// A provider's `max-age` cannot make every gateway ask more often than this.
const SHORTEST_MAX_AGE: Duration = Duration::from_secs(60);

/// The response if it is a 200; else the kind of failure, and a reason for the log.
pub fn successful(outcome: &CallOutcome) -> Result<&Response, (Failure, String)> {
    match outcome {
        Ok(response) if response.status == 200 => Ok(response),
        Ok(Response { status: status @ 300..400, .. }) => {
            Err((Failure::Provider, format!("status {status}, and redirects are not followed")))
        }
        Ok(Response { status, .. }) => Err((Failure::Provider, format!("status {status}"))),
        Err(error @ CallError::UnknownCluster(_)) => {
            Err((Failure::UnknownCluster, error.to_string()))
        }
        Err(error @ CallError::NotSent) => Err((Failure::NotSent, error.to_string())),
        Err(error) => Err((Failure::Provider, error.to_string())),
    }
}

/// The configured time to live, or the response's `max-age` if that is shorter.
pub fn time_to_live(response: &Response, configured: Duration) -> Duration {
    let max_age = response.cache_control.split(',').find_map(|directive| {
        let (name, value) = directive.split_once('=')?;
        name.trim()
            .eq_ignore_ascii_case("max-age")
            .then(|| value.trim().trim_matches('"').parse().ok())?
    });
    max_age.map_or(configured, |seconds| {
        Duration::from_secs(seconds).max(SHORTEST_MAX_AGE).min(configured)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn max_age_only_shortens_and_not_below_a_minute() {
        let ttl = |header: &str, configured| {
            let response = Response { status: 200, cache_control: header.into(), body: Vec::new() };
            time_to_live(&response, Duration::from_secs(configured)).as_secs()
        };
        assert_eq!(ttl("public, Max-Age=\"300\", s-maxage=90", 3600), 300);
        assert_eq!(ttl("max-age=0", 3600), 60);
        assert_eq!(ttl("max-age=0", 2), 2);
        assert_eq!(ttl("max-age=86400", 3600), 3600);
        assert_eq!(ttl("max-age=soon", 3600), 3600);
    }
}
