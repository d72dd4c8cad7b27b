//! Values as people read them. Each does its work when it is displayed, and none before.

use std::fmt::{Display, from_fn};

use crate::json::Value;
use crate::time::Time;

const NONE: &str = "none";
/// With their lengths in seconds, the longest first.
const UNITS: [(u64, &str); 5] =
    [(31_536_000, "year"), (86_400, "day"), (3600, "hour"), (60, "minute"), (1, "second")];
/// From this many of a unit on, nobody adds the next smaller one.
const MANY: u64 = 10;

/// A text in quotes, or that there is none.
pub fn quoted(text: Option<&str>) -> impl Display {
    from_fn(move |out| match text {
        Some(text) => write!(out, "{text:?}"),
        None => out.write_str(NONE),
    })
}

/// The same for bytes from a request.
pub fn text(bytes: Option<&[u8]>) -> impl Display {
    from_fn(move |out| quoted(bytes.map(String::from_utf8_lossy).as_deref()).fmt(out))
}

/// Each of some texts in quotes, or that there are none.
pub fn listed<T: AsRef<str>>(texts: impl IntoIterator<Item = T> + Clone) -> impl Display {
    from_fn(move |out| {
        let mut texts = texts.clone().into_iter();
        quoted(texts.next().as_ref().map(T::as_ref)).fmt(out)?;
        texts.try_for_each(|text| write!(out, ", {:?}", text.as_ref()))
    })
}

/// A claim in JSON, or that there is none.
pub fn shown(claim: Option<Value<'_>>) -> impl Display {
    either(claim, NONE)
}

/// A value if there is one, else another.
pub fn either(value: Option<impl Display>, otherwise: impl Display) -> impl Display {
    from_fn(move |out| match &value {
        Some(value) => value.fmt(out),
        None => otherwise.fmt(out),
    })
}

/// A number of seconds, such as "1 minute 30 seconds" or "12 days".
pub fn span(seconds: f64) -> impl Display {
    let counted = |count: u64, unit: &'static str| {
        from_fn(move |out| write!(out, "{count} {unit}{}", if count == 1 { "" } else { "s" }))
    };
    from_fn(move |out| {
        let seconds = seconds.round() as u64;
        let mut units = UNITS.into_iter().skip_while(|&(length, _)| seconds < length);
        let (length, unit) = units.next().unwrap_or((1, "second"));
        counted(seconds / length, unit).fmt(out)?;
        match units.next().map(|(smaller, unit)| (seconds % length / smaller, unit)) {
            Some((rest @ 1.., unit)) if seconds / length < MANY => {
                write!(out, " {}", counted(rest, unit))
            }
            _ => Ok(()),
        }
    })
}

/// A claim's time, such as "2030-01-31 12:00:00 UTC (in 5 minutes)".
pub fn moment(seconds: f64, now: Time) -> impl Display {
    from_fn(move |out| write!(out, "{} ({})", date(seconds), from_now(seconds, now)))
}

/// Such as "in 5 minutes" or "3 days ago".
pub fn from_now(seconds: f64, now: Time) -> impl Display {
    from_fn(move |out| match seconds - now.seconds() {
        gap @ 0.5.. => write!(out, "in {}", span(gap)),
        gap @ ..-0.5 => write!(out, "{} ago", span(-gap)),
        _ => out.write_str("now"),
    })
}

/// The bare number if it is beyond the calendar, as a time in milliseconds is.
fn date(seconds: f64) -> String {
    #[cfg(feature = "library")]
    if let Ok(time) = jiff::Timestamp::from_second(seconds as i64) {
        return time.strftime("%F %T UTC").to_string();
    }
    seconds.to_string()
}

#[cfg(all(test, feature = "library"))]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_a_date_and_a_distance() {
        let said = |seconds| moment(seconds, Time(1_800_000_000_000)).to_string();
        assert_eq!(said(4_102_444_800.0), "2100-01-01 00:00:00 UTC (in 73 years)");
        assert_eq!(said(1_799_999_910.0), "2027-01-15 07:58:30 UTC (1 minute 30 seconds ago)");
        assert_eq!(said(1_800_010_800.0), "2027-01-15 11:00:00 UTC (in 3 hours)");
        assert_eq!(said(1_800_000_000.0), "2027-01-15 08:00:00 UTC (now)");
        assert_eq!(said(1.8e12), "1800000000000 (in 57020 years)");
    }
}
