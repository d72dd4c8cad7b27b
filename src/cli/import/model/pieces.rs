//! Regular expressions and URI templates, spelt out as alternatives that are simple to read.

use regex_syntax::hir::{Class, Hir, HirKind, Look, Repetition};

/// Alternatives that one expression may be spelt out as. Past this, a part of it is vague.
const ALTERNATIVES: usize = 256;
/// A class this small, such as `[12]`, is spelt out letter by letter.
const SMALL_CLASS: usize = 10;
/// Nesting in an expression. Spelling it out recurses.
const NESTING: u32 = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Piece {
    Letter(char),
    /// `[^/]+`.
    Name,
    /// `.*`.
    Rest,
    /// `.+`.
    More,
    /// Only some of what `Name` matches, such as `[0-9]+`.
    VagueName,
    /// Only some of what `Rest` matches.
    VagueRest,
}

pub type Pieces = Vec<Piece>;

pub fn letters(text: &str) -> Pieces {
    text.chars().map(Piece::Letter).collect()
}

/// The letters at the start, and the pieces after them.
pub fn split_letters(pieces: &[Piece]) -> (String, &[Piece]) {
    let letter =
        |piece: &Piece| if let Piece::Letter(letter) = piece { Some(*letter) } else { None };
    let text: String = pieces.iter().map_while(letter).collect();
    let rest = pieces.get(text.chars().count()..).unwrap_or_default();
    (text, rest)
}

/// Envoy's URI template: `*` and `{name}` are a segment, `**` and `{name=**}` any number.
pub fn of_template(template: &str) -> Pieces {
    let (mut pieces, mut rest) = (Vec::new(), template);
    while let Some(letter) = rest.chars().next() {
        let after = rest.get(letter.len_utf8()..).unwrap_or_default();
        rest = match (letter, after.strip_prefix('*'), after.split_once('}')) {
            ('*', double, _) => {
                pieces.push(if double.is_some() { Piece::Rest } else { Piece::Name });
                double.unwrap_or(after)
            }
            ('{', _, Some((variable, after))) if !variable.contains('{') => {
                pieces.extend(of_template(variable.split_once('=').map_or("*", |(_, own)| own)));
                after
            }
            _ => {
                pieces.push(Piece::Letter(letter));
                after
            }
        };
    }
    pieces
}

/// The texts that an expression matches as a whole.
pub fn of_regex(regex: &str) -> Vec<Pieces> {
    let mut parser = regex_syntax::ParserBuilder::new().nest_limit(NESTING).build();
    parser.parse(regex).map_or_else(|_| vague(), |hir| spell(&hir, true, true))
}

pub fn searching(regex: &str) -> String {
    let properties = regex_syntax::parse(regex).map(|hir| hir.properties().clone()).ok();
    let starts = properties.as_ref().is_some_and(|own| own.look_set_prefix().contains(Look::Start));
    let ends = properties.as_ref().is_some_and(|own| own.look_set_suffix().contains(Look::End));
    format!("{}(?:{regex}){}", if starts { "" } else { ".*" }, if ends { "" } else { ".*" })
}

fn vague() -> Vec<Pieces> {
    vec![vec![Piece::VagueRest]]
}

/// `is_first` and `is_last` say whether an anchor here is sure to hold.
fn spell(hir: &Hir, is_first: bool, is_last: bool) -> Vec<Pieces> {
    let all = match hir.kind() {
        HirKind::Empty => vec![Vec::new()],
        HirKind::Look(Look::Start) if is_first => vec![Vec::new()],
        HirKind::Look(Look::End) if is_last => vec![Vec::new()],
        HirKind::Look(_) | HirKind::Class(Class::Bytes(_)) => vague(),
        HirKind::Literal(literal) => vec![letters(&String::from_utf8_lossy(&literal.0))],
        HirKind::Class(Class::Unicode(class)) => {
            let members = class.iter().flat_map(|range| range.start()..=range.end());
            let members: Vec<char> = members.take(SMALL_CLASS + 1).collect();
            match members.len() {
                ..=SMALL_CLASS => members.into_iter().map(|own| vec![Piece::Letter(own)]).collect(),
                // As an unescaped dot is: its author meant a dot.
                _ if takes(hir, '/') => {
                    let dot = takes(hir, '.').then(|| letters("."));
                    [vec![Piece::VagueName], vec![Piece::Letter('/'), Piece::VagueRest]]
                        .into_iter()
                        .chain(dot)
                        .collect()
                }
                _ => vec![vec![Piece::VagueName]],
            }
        }
        HirKind::Capture(capture) => spell(&capture.sub, is_first, is_last),
        HirKind::Alternation(parts) => {
            parts.iter().flat_map(|part| spell(part, is_first, is_last)).collect()
        }
        HirKind::Repetition(repetition) => spell_repetition(repetition, is_last),
        HirKind::Concat(parts) => spell_sequence(parts, is_first, is_last),
    };
    if all.len() > ALTERNATIVES { vague() } else { all }
}

fn spell_sequence(parts: &[Hir], is_first: bool, is_last: bool) -> Vec<Pieces> {
    let is_anchor = |part: &&Hir| matches!(part.kind(), HirKind::Look(_));
    let leading = parts.iter().take_while(is_anchor).count();
    let trailing = parts.iter().rev().take_while(is_anchor).count();
    let mut all = vec![Vec::new()];
    for (position, part) in parts.iter().enumerate() {
        let ends = is_last && position + 1 + trailing >= parts.len();
        let next = spell(part, is_first && position <= leading, ends);
        if all.len() * next.len() > ALTERNATIVES {
            all.iter_mut().for_each(|start: &mut Pieces| start.push(Piece::VagueRest));
            break;
        }
        all = match next.as_slice() {
            [only] => all
                .into_iter()
                .map(|mut start| {
                    start.extend(only);
                    start
                })
                .collect(),
            _ => all
                .iter()
                .flat_map(|start| next.iter().map(|end| [start.as_slice(), end].concat()))
                .collect(),
        };
    }
    all.iter_mut()
        .for_each(|own| own.dedup_by(|next, previous| [*previous, *next] == [Piece::Rest; 2]));
    all
}

fn spell_repetition(Repetition { min, max, sub, .. }: &Repetition, is_last: bool) -> Vec<Pieces> {
    let is_class = matches!(sub.kind(), HirKind::Class(_));
    let takes_all =
        is_class && ('!'..='~').all(|letter| "/?#".contains(letter) || takes(sub, letter));
    let mut all = match (min, max, takes(sub, '/')) {
        (0, None, true) if takes_all => return vec![vec![Piece::Rest]],
        (1, None, true) if takes_all => vec![vec![Piece::More]],
        (0 | 1, None, false) if takes_all => vec![vec![Piece::Name]],
        (0, Some(1), _) => spell(sub, false, is_last),
        (_, _, false) => vec![vec![Piece::VagueName]],
        // Once is sure to match, and more often starts the same.
        (0 | 1, _, true) if !is_class => {
            let once = spell(sub, false, false);
            let again = once.iter().map(|own| [own.as_slice(), &[Piece::VagueRest]].concat());
            again.chain(once.clone()).collect()
        }
        _ => return vague(),
    };
    if *min == 0 || sub.properties().minimum_len() == Some(0) {
        all.push(Vec::new());
    }
    all
}

/// Whether a match may hold this letter.
fn takes(hir: &Hir, letter: char) -> bool {
    match hir.kind() {
        HirKind::Literal(literal) => String::from_utf8_lossy(&literal.0).contains(letter),
        HirKind::Class(Class::Unicode(class)) => {
            class.iter().any(|range| (range.start()..=range.end()).contains(&letter))
        }
        HirKind::Class(Class::Bytes(_)) => true,
        kind => kind.subs().iter().any(|part| takes(part, letter)),
    }
}
