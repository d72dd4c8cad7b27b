//! What the outcome of a call to a provider is worth.

use std::time::Duration;

use super::record::FailureKind;
use crate::host::{CallError, CallOutcome, Response};
use crate::time::Time;

/// A provider's `max-age` cannot make every gateway ask more often than this.
const SHORTEST_MAX_AGE: Duration = Duration::from_secs(60);
/// One careless `Retry-After` from a cache in front of the provider must not cost a day.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(300);

/// Why a call was of no use.
pub struct CallFailure {
    pub kind: FailureKind,
    /// For the log.
    pub reason: String,
    /// Before when the provider does not want to be asked again.
    pub retry_at: Option<Time>,
}

impl From<String> for CallFailure {
    fn from(reason: String) -> CallFailure {
        CallFailure { kind: FailureKind::Provider, reason, retry_at: None }
    }
}

/// The response, if it is a 200.
pub fn successful(outcome: &CallOutcome, now: Time) -> Result<&Response, CallFailure> {
    let response = outcome.as_ref().map_err(|error| {
        let kind = match error {
            CallError::UnknownCluster(_) => FailureKind::UnknownCluster,
            CallError::NotSent => FailureKind::NotSent,
            _ => FailureKind::Provider,
        };
        CallFailure { kind, ..error.to_string().into() }
    })?;
    let reason = match response.status {
        200 => return Ok(response),
        status @ 300..400 => {
            format!("the provider answered with status {status}, and redirects are not followed")
        }
        status => format!("the provider answered with status {status}"),
    };
    Err(match retry_after(response, now) {
        Some(pause) => CallFailure {
            kind: FailureKind::RetryAfter,
            reason: format!("{reason}, and is left alone for {} s", pause.as_secs()),
            retry_at: Some(now + pause),
        },
        None => reason.into(),
    })
}

/// RFC 9110 §10.2.3: seconds, or a date.
fn retry_after(response: &Response, now: Time) -> Option<Duration> {
    let text = Some(response.retry_after.trim()).filter(|_| response.status >= 400)?;
    let until_date = || Some(Time::from(httpdate::parse_http_date(text).ok()?).since(now));
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds: &f64| *seconds >= 0.0)
        .map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX));
    seconds
        .or_else(until_date)
        .filter(|pause| !pause.is_zero())
        .map(|it| it.min(LONGEST_RETRY_AFTER))
}

/// How long the response says that it is fresh; for ever if it does not say.
pub fn max_age(response: &Response) -> Duration {
    let seconds = response.cache_control.split(',').find_map(|directive| {
        let (name, value) = directive.split_once('=')?;
        name.trim()
            .eq_ignore_ascii_case("max-age")
            .then(|| value.trim().trim_matches('"').parse().ok())?
    });
    seconds.map_or(Duration::MAX, |seconds| Duration::from_secs(seconds).max(SHORTEST_MAX_AGE))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn max_age_is_not_below_a_minute() {
        let seconds = |header: &str| {
            max_age(&Response { cache_control: header.into(), ..Response::default() }).as_secs()
        };
        assert_eq!(seconds("public, Max-Age=\"300\", s-maxage=90"), 300);
        assert_eq!(seconds("max-age=0"), 60);
        assert_eq!(seconds("max-age=soon"), u64::MAX);
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_and_has_a_cap() {
        let seconds = |header: &str| {
            let response =
                Response { status: 429, retry_after: header.into(), ..Response::default() };
            retry_after(&response, Time(1_800_000_000_000)).map(|pause| pause.as_secs())
        };
        assert_eq!(seconds(" 60"), Some(60));
        assert_eq!(seconds("Fri, 15 Jan 2027 08:00:30 GMT"), Some(30));
        assert_eq!([seconds("86400"), seconds(&"9".repeat(30))], [Some(300); 2]);
        for useless in ["", "0", "-5", "soon", "NaN", "Fri, 15 Jan 2027 07:00:00 GMT"] {
            assert_eq!(seconds(useless), None, "{useless}");
        }
    }
}
