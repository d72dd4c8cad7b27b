//! The rules for paths, written the slow and obvious way. The `request` fuzz target uses it too.

use std::collections::BTreeSet;

/// Every path that backends can make of this one, by any of their rewrites in any order.
pub fn readings(path: &str) -> BTreeSet<String> {
    let mut known = BTreeSet::from([path.to_owned()]);
    let mut pending = vec![path.to_owned()];
    while let Some(path) = pending.pop() {
        let names = path.split('/').filter_map(|segment| segment.split(';').next());
        let mut merged = path.clone();
        while merged.contains("//") {
            merged = merged.replace("//", "/");
        }
        let rewritten = [
            path.replace("%2F", "/").replace("%2f", "/"),
            path.replace("%5C", "\\").replace("%5c", "\\"),
            path.replace('\\', "/"),
            names.collect::<Vec<_>>().join("/"),
            merged,
        ];
        pending.extend(rewritten.into_iter().filter(|other| known.insert(other.clone())));
    }
    known
}

/// The decoded segments, a trailing slash aside.
pub fn segments(path: &str) -> Vec<Vec<u8>> {
    path.strip_suffix('/').unwrap_or(path).split('/').skip(1).map(decode).collect()
}

/// Whether some reading has `.` or `..` for a segment.
pub fn has_dot_segment(path: &str) -> bool {
    let mut all = readings(path).into_iter().flat_map(|reading| segments(&reading));
    all.any(|segment| segment == b"." || segment == b"..")
}

/// The routes that some backend would choose; `None` is the default route.
pub fn possible_routes(patterns: &[&str], path: &str) -> BTreeSet<Option<usize>> {
    let mut routes = BTreeSet::new();
    for reading in readings(path) {
        for any_case in [false, true] {
            let first = patterns.iter().position(|each| matches(each, &reading, any_case));
            routes.insert(first);
            // A backend that looks for the verb before it decodes sees none after `%3A`.
            let end = reading.strip_suffix('/').unwrap_or(&reading).rsplit(['/', ':']).next();
            if first.and_then(|first| patterns.get(first)).is_some_and(|own| own.contains("}:"))
                && end.is_some_and(|end| decode(end).contains(&b':'))
            {
                routes.insert(None);
            }
        }
    }
    routes
}

fn matches(pattern: &str, path: &str, any_case: bool) -> bool {
    let cased = |mut segment: Vec<u8>| {
        if any_case {
            segment.make_ascii_lowercase();
        }
        segment
    };
    let wanted = segments(pattern.strip_suffix("/*").unwrap_or(pattern));
    let found = segments(path);
    let has_length =
        found.len() == wanted.len() || (pattern.ends_with('*') && found.len() > wanted.len());
    let fits = |(wanted, found): (Vec<u8>, Vec<u8>)| match wanted.as_slice() {
        [b'{', name @ ..] => {
            let verb = name.split(|&byte| byte == b'}').nth(1).unwrap_or_default();
            found.len() > verb.len() && found.ends_with(verb)
        }
        [start @ .., b'*'] => found.starts_with(start),
        _ => wanted == found,
    };
    has_length && wanted.into_iter().map(cased).zip(found.into_iter().map(cased)).all(fits)
}

fn decode(text: &str) -> Vec<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let (mut decoded, mut rest) = (Vec::new(), text.as_bytes());
    while let [first, after @ ..] = rest {
        rest = after;
        if let (b'%', [high, low, after @ ..]) = (first, after)
            && let Some((high, low)) = digit(high).zip(digit(low))
        {
            decoded.push((high * 16 + low) as u8);
            rest = after;
        } else {
            decoded.push(*first);
        }
    }
    decoded
}
