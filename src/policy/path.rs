//! The ways in which backends read a path.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use crate::limits::PATH_READINGS_BYTES;
use crate::request::split_at_byte;

/// A path's segments, percent-decoded, without a trailing empty one.
pub type Segments<'p> = Vec<Cow<'p, [u8]>>;

/// Something that some backends do to a path before they route it.
type Rewrite = fn(&[u8]) -> Option<Vec<u8>>;

const REWRITES: [Rewrite; 5] = [
    |path| replace(path, b"%2f", b'/'),
    |path| replace(path, b"%5c", b'\\'),
    |path| replace(path, b"\\", b'/'),
    drop_parameters,
    merge_slashes,
];

/// Whether the path is absolute and has nothing that backends read in different ways, as most do.
pub fn is_plain(path: &[u8]) -> bool {
    let is_special =
        |pair: &[u8; 2]| matches!(pair, [_, b'%' | b'\\' | b';' | b'#' | b'.'] | b"//");
    path.starts_with(b"/") && !path.array_windows().any(is_special)
}

/// Whether the path is one that no route can be trusted with: it is not absolute, has a fragment,
/// or has a dot segment in any spelling.
pub fn is_unroutable(path: &[u8]) -> bool {
    if !path.starts_with(b"/") || path.contains(&b'#') {
        return true;
    }
    // Twice, for a backend behind another proxy that decodes too.
    let once = decoded(path);
    let twice = decoded(&once);
    twice.contains(&b'.')
        && twice.split(|byte| matches!(byte, b'/' | b'\\')).any(|segment| {
            // Some servers stop at a NUL, and some trim white space.
            let name = split_at_byte(split_at_byte(segment, b';').0, 0).0;
            matches!(name.trim_ascii(), b"." | b"..")
        })
}

/// Every other path that the rewrites, in any order, make of this one: up to about 200. `None` if
/// they are too large together.
pub fn other_readings(path: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut readings: Vec<Vec<u8>> = Vec::new();
    let mut pending = rewritten(path);
    let mut bytes_left = PATH_READINGS_BYTES;
    while let Some(reading) = pending.pop() {
        if !readings.contains(&reading) {
            bytes_left = bytes_left.checked_sub(reading.len())?;
            pending.extend(rewritten(&reading));
            readings.push(reading);
        }
    }
    Some(readings)
}

/// The first `most` segments.
pub fn segments(path: &[u8], most: usize) -> Segments<'_> {
    let path = path.strip_suffix(b"/").unwrap_or(path);
    path.split(|&byte| byte == b'/').skip(1).take(most).map(decoded).collect()
}

/// A segment as a backend that ignores letter case sees it. Going through upper case first also
/// joins letters such as `ſ` and `s`.
pub fn fold_case(segment: &[u8]) -> Cow<'_, [u8]> {
    if segment.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return Cow::Borrowed(segment);
    }
    // Letter by letter, so that a prefix folds to a prefix whatever follows it.
    let mut folded = Vec::with_capacity(segment.len());
    for chunk in segment.utf8_chunks() {
        // Java lowers `İ` to a plain `i`; Unicode would add a combining dot.
        let letters = chunk.valid().chars().map(|letter| if letter == 'İ' { 'I' } else { letter });
        let lower = letters.flat_map(char::to_uppercase).flat_map(char::to_lowercase);
        folded.extend(lower.collect::<String>().bytes().chain(chunk.invalid().iter().copied()));
    }
    Cow::Owned(folded)
}

/// For `7:cancel`, `7` and `cancel`.
pub fn split_verb(segment: &[u8]) -> Option<(&[u8], &[u8])> {
    let (value, rest) = segment.split_at_checked(memchr::memrchr(b':', segment)?)?;
    Some((value, rest.get(1..)?)).filter(|_| !value.is_empty())
}

/// Whether the colon before the last segment's verb is written `%3A`. Some backends then see no
/// verb, and others do.
pub fn has_encoded_verb(path: &[u8]) -> bool {
    let path = path.strip_suffix(b"/").unwrap_or(path);
    let end = path.rsplit(|byte| matches!(byte, b'/' | b':')).next().unwrap_or_default();
    decoded(end).contains(&b':')
}

fn rewritten(path: &[u8]) -> Vec<Vec<u8>> {
    REWRITES.iter().filter_map(|rewrite| rewrite(path)).collect()
}

fn decoded(bytes: &[u8]) -> Cow<'_, [u8]> {
    if bytes.contains(&b'%') { percent_decode(bytes).into() } else { bytes.into() }
}

fn has_double_slash(path: &[u8]) -> bool {
    path.array_windows().any(|pair| pair == b"//")
}

fn drop_parameters(path: &[u8]) -> Option<Vec<u8>> {
    path.contains(&b';').then(|| {
        let names = path.split(|&byte| byte == b'/').map(|segment| split_at_byte(segment, b';').0);
        names.collect::<Vec<_>>().join(&b'/')
    })
}

fn merge_slashes(path: &[u8]) -> Option<Vec<u8>> {
    has_double_slash(path).then(|| {
        let mut merged = path.to_vec();
        merged.dedup_by(|next, previous| (*previous, *next) == (b'/', b'/'));
        merged
    })
}

/// The path with each `spelling`, in any letter case, replaced; `None` if it has none.
fn replace(path: &[u8], spelling: &[u8], replacement: u8) -> Option<Vec<u8>> {
    if !path.contains(spelling.first()?) {
        return None;
    }
    let (mut replaced, mut rest) = (Vec::with_capacity(path.len()), path);
    while let Some((&first, after_first)) = rest.split_first() {
        let found = rest
            .split_at_checked(spelling.len())
            .filter(|(start, _)| start.eq_ignore_ascii_case(spelling));
        replaced.push(if found.is_some() { replacement } else { first });
        rest = found.map_or(after_first, |(_, after)| after);
    }
    (replaced != path).then_some(replaced)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_path_is_routable_and_has_one_reading() {
        let pieces = ["", "/", "a", ".", "%2e", "%2f", "%5c", "\\", ";", "#", " "];
        let longer = |paths: Vec<String>| -> Vec<String> {
            paths.iter().flat_map(|path| pieces.map(|piece| format!("{path}{piece}"))).collect()
        };
        let paths = longer(longer(longer(longer(vec![String::new()]))));
        let plain: Vec<_> = paths.iter().filter(|path| is_plain(path.as_bytes())).collect();
        assert!(plain.iter().any(|path| *path == "/a/a"));
        for path in plain {
            assert!(!is_unroutable(path.as_bytes()), "{path}");
            assert_eq!(other_readings(path.as_bytes()), Some(Vec::new()), "{path}");
        }
    }
}
