//! Times as people write and read them.

use jiff::Timestamp;

use crate::time::Time;

/// The year 5138. A larger count of seconds is one of milliseconds by mistake.
pub const LATEST_SECONDS: f64 = 1e11;

/// Reads RFC 3339, or seconds since the epoch.
pub fn parse(text: &str) -> Result<Time, String> {
    let text = text.trim();
    let seconds = match text.parse::<f64>() {
        Ok(seconds) => seconds,
        Err(_) => {
            let help = "expected seconds since the epoch, or RFC 3339 with a zone, such as 2030-01-31T12:00:00Z";
            text.parse::<Timestamp>().map_err(|_| help)?.as_millisecond() as f64 / 1000.0
        }
    };
    match seconds {
        0.0..LATEST_SECONDS => Ok(Time((seconds * 1000.0).round() as u64)),
        LATEST_SECONDS.. => Err("too far ahead; is it in milliseconds?".to_owned()),
        _ => Err("not a time after 1970".to_owned()),
    }
}

/// RFC 3339 in UTC, if the time is within its years.
pub fn readable(seconds: f64) -> Option<String> {
    Timestamp::from_second(seconds as i64).ok().map(|time| time.to_string())
}
