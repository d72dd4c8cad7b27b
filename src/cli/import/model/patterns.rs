//! From the pieces of a path to the patterns that a route can say.

use percent_encoding::percent_decode_str;

use super::path::{Ending, Pattern, Segment};
use super::pieces::{Piece, Pieces, split_letters};
use crate::limits;

/// A path such as `*/health` is spelt out for this many segments before its end.
const SPELT_OUT_SEGMENTS: usize = 6;
pub const SLASH: Piece = Piece::Letter('/');

/// Replaces a `.*` that is not at the end by each number of segments that it may span.
pub fn spell_out(pieces: &[Piece]) -> Vec<Pieces> {
    let spans = |piece: &Piece| matches!(piece, Piece::Rest | Piece::More);
    let split = pieces.iter().position(spans).and_then(|at| pieces.split_at_checked(at));
    let Some((head, [span, tail @ ..])) = split.filter(|(_, rest)| rest.len() > 1) else {
        return vec![pieces.to_vec()];
    };
    let parts: [&[Piece]; 2] = [&[], &[Piece::Name]];
    let mut all = vec![[head, &[Piece::Name], tail].concat()];
    all.extend((*span == Piece::Rest).then(|| [head, tail].concat()));
    for first in parts {
        let start = |count| [head, first, &[SLASH, Piece::Name].repeat(count), &[SLASH]].concat();
        for count in 0..SPELT_OUT_SEGMENTS {
            all.extend(parts.map(|last| [&start(count), last, tail].concat()));
        }
        all.push([start(SPELT_OUT_SEGMENTS), vec![Piece::More, Piece::VagueRest]].concat());
    }
    // A route never takes these for the path with single slashes.
    all.retain(|pieces| !pieces.array_windows().any(|pair| pair == &[SLASH; 2]));
    all
}

/// The patterns, and whether they are just these paths or only hold them. `None` if no path matches.
pub fn read_path(pieces: &[Piece]) -> Option<(Vec<(Pattern, Ending)>, bool)> {
    let below = |mut segments: Vec<Segment>, last: Option<Segment>| {
        segments.extend(last);
        (Pattern { segments, covers_below: true }, Ending::Bare)
    };
    let rest = match pieces {
        [Piece::Rest | Piece::More] | [SLASH, Piece::Rest] => {
            return Some((vec![below(Vec::new(), None)], true));
        }
        [Piece::Rest | Piece::More | Piece::VagueRest, ..] => {
            return Some((vec![below(Vec::new(), None)], false));
        }
        [SLASH, rest @ ..] => rest,
        _ => return None,
    };
    let parts: Vec<&[Piece]> = rest.split(|piece| *piece == SLASH).collect();
    let (mut segments, mut is_sure, mut ending) = (Vec::new(), true, Ending::Bare);
    for (part, number) in parts.iter().zip(1..) {
        let is_last = number == parts.len();
        let (written, after) = split_letters(part);
        let (text, is_plain) = plain_start(&written);
        let starting = Segment::Wild { prefix: text.clone(), suffix: String::new() };
        let is_name =
            |piece: &Piece| matches!(piece, Piece::Letter(_) | Piece::Name | Piece::VagueName);
        match (text.as_str(), after) {
            _ if number >= limits::ROUTE_SEGMENTS => {
                return Some((vec![below(segments, None)], false));
            }
            ("", []) if is_last && is_plain => {
                ending = if segments.is_empty() { Ending::Bare } else { Ending::Slash };
            }
            ("" | "." | "..", []) => return Some((vec![below(segments, None)], false)),
            (_, []) if is_plain => segments.push(Segment::Literal(text)),
            ("", [Piece::Rest]) if is_last && is_plain => {
                let start = (
                    Pattern { segments: segments.clone(), covers_below: false },
                    Ending::StartOfPrefix,
                );
                return Some((vec![start, below(segments, Some(Segment::ANY))], is_sure));
            }
            ("", [Piece::More] | [Piece::Name, Piece::Rest]) | (_, [Piece::Rest])
                if is_last && is_plain && !matches!(text.as_str(), "." | "..") =>
            {
                return Some((vec![below(segments, Some(starting))], is_sure));
            }
            ("", [Piece::Name]) if is_plain => segments.push(Segment::ANY),
            ("", _) if is_plain && after.iter().all(is_name) => {
                let (verb, more) = split_letters(after.get(1..).unwrap_or_default());
                let is_verb = is_last && more.is_empty() && is_verb(&verb);
                is_sure &= is_verb && after.first() == Some(&Piece::Name);
                let suffix = if is_verb { verb } else { String::new() };
                segments.push(Segment::Wild { prefix: String::new(), suffix });
            }
            ("", [Piece::More, ..]) => {
                return Some((vec![below(segments, Some(Segment::ANY))], false));
            }
            ("" | "." | "..", _) => return Some((vec![below(segments, None)], false)),
            _ => return Some((vec![below(segments, Some(starting))], false)),
        }
    }
    Some((vec![(Pattern { segments, covers_below: false }, ending)], is_sure))
}

fn is_verb(text: &str) -> bool {
    let is_word =
        |verb: &str| !verb.is_empty() && verb.bytes().all(|byte| byte.is_ascii_alphanumeric());
    text.strip_prefix(':').is_some_and(is_word)
}

/// A segment's text, decoded, as far as a route can say it; and whether that is all of it.
fn plain_start(written: &str) -> (String, bool) {
    let is_odd = |letter: char| "/\\;?#%\u{fffd}".contains(letter) || letter.is_control();
    let decoded = percent_decode_str(written).decode_utf8_lossy();
    let start = decoded.split(is_odd).next().unwrap_or_default();
    (start.to_owned(), start.len() == decoded.len())
}
