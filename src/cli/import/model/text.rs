//! The originals' ways to match a text, as tests of a path, a method, a host or a claim.
//!
//! Each gives what surely matches, or else what may match and an unknown.

use super::claim::{Claim, Comparison, Shape};
use super::formula::Formula;
use super::path::{Ending, Pattern};
use super::patterns::{SLASH, read_path, spell_out};
use super::pieces::{self, Piece, Pieces, letters, split_letters};
use super::request::{Host, Request};
use crate::cli::import::files::{Doc, is_placeholder};

#[derive(Clone, Copy)]
pub enum Match {
    Exact,
    Prefix,
    Suffix,
    Contains,
    /// Of the whole text.
    Regex,
    /// A path and all below it.
    Tree,
    Template,
}

/// A test of a text.
pub struct Text<'a> {
    at: &'a Doc,
    alternatives: Vec<Pieces>,
    ignores_case: bool,
}

impl<'a> Text<'a> {
    pub fn new(kind: Match, written: &str, at: &'a Doc) -> Text<'a> {
        let around =
            |before: &[Piece], text, after: &[Piece]| [before, &letters(text), after].concat();
        let (kind, written, ignores_case) = match (kind, written.strip_prefix("(?i)")) {
            (Match::Regex, Some(rest)) => (kind, rest, true),
            _ => (kind, written, false),
        };
        let alternatives = match kind {
            _ if is_placeholder(written) => {
                let known = written
                    .split(['$', '{'])
                    .next()
                    .filter(|_| matches!(kind, Match::Exact | Match::Prefix | Match::Tree));
                vec![around(&[], known.unwrap_or_default(), &[Piece::VagueRest])]
            }
            Match::Exact => vec![letters(written)],
            Match::Prefix => vec![around(&[], written, &[Piece::Rest])],
            Match::Suffix => vec![around(&[Piece::Rest], written, &[])],
            Match::Contains => vec![around(&[Piece::Rest], written, &[Piece::Rest])],
            Match::Regex => pieces::of_regex(written),
            Match::Template => vec![pieces::of_template(written)],
            Match::Tree => {
                let root = written.trim_end_matches('/');
                vec![letters(root), around(&[], root, &[SLASH, Piece::Rest])]
            }
        };
        Text { at, alternatives, ignores_case }
    }

    pub fn in_any_case(self, ignores_case: bool) -> Text<'a> {
        Text { ignores_case: self.ignores_case || ignores_case, ..self }
    }

    /// A regular expression that matches the whole of any text in which this one finds a match.
    pub fn searching(regex: &str) -> String {
        pieces::searching(regex)
    }

    pub fn exact_texts(&self) -> impl Iterator<Item = String> {
        let all = self.alternatives.iter().map(|pieces| split_letters(pieces));
        all.filter(|(_, rest)| rest.is_empty()).map(|(text, _)| text)
    }

    /// A test of `:path`. One that looks for something after a `.*` may find it in the query.
    pub fn path_with_query(&self) -> Formula {
        let spans = |piece: &Piece| matches!(piece, Piece::Rest | Piece::More);
        let unknown =
            || Formula::unknown(self.at, "it also looks at the query, which no route does");
        Formula::any(self.alternatives.iter().map(|pieces| {
            let path =
                |pieces: &[Piece]| Text { alternatives: vec![pieces.to_vec()], ..*self }.path();
            let mut parts = pieces.splitn(2, |piece| *piece == Piece::Letter('?'));
            match (parts.next().unwrap_or_default(), parts.next()) {
                // With any query; as a rule, beside the same path with none.
                (before, Some([Piece::Rest | Piece::More]))
                    if self.alternatives.iter().any(|own| own == before) =>
                {
                    false.into()
                }
                (before, Some(_)) => path(before).and(unknown()),
                (whole, None) => {
                    match whole.iter().position(spans).filter(|at| at + 1 < whole.len()) {
                        Some(at) => path(whole)
                            .or(path(whole.get(..=at).unwrap_or_default()).and(unknown())),
                        None => path(whole),
                    }
                }
            }
        }))
    }

    pub fn path(&self) -> Formula {
        let (mut sure, mut possible) = (Vec::new(), Vec::new());
        for pieces in self.alternatives.iter().flat_map(|own| spell_out(own)) {
            let Some((patterns, is_sure)) = read_path(&pieces) else { continue };
            (if is_sure { &mut sure } else { &mut possible }).extend(patterns);
        }
        let any = |patterns: Vec<(Pattern, Ending)>| {
            Formula::any(patterns.into_iter().map(|(pattern, ending)| {
                match pattern == Pattern::EVERYTHING {
                    true => true.into(),
                    false => {
                        Request::Path { pattern, ending, ignores_case: self.ignores_case }.into()
                    }
                }
            }))
        };
        let unknown = Formula::unknown(self.at, "no route matches just these paths");
        any(sure).or(any(possible).and(unknown))
    }

    pub fn method(&self) -> Formula {
        Formula::any(self.alternatives.iter().map(|pieces| match split_letters(pieces) {
            (method, []) => {
                let method = if self.ignores_case { method.to_ascii_uppercase() } else { method };
                let is_method =
                    method.bytes().all(|byte| byte.is_ascii_uppercase() || b"-_".contains(&byte));
                // No client sends `get`, and a route would take it for GET.
                if is_method && !method.is_empty() {
                    Request::Method(method).into()
                } else {
                    false.into()
                }
            }
            _ if is_anything(pieces) => true.into(),
            _ => Formula::unknown(self.at, "a route names its methods in full"),
        }))
    }

    pub fn host(&self) -> Formula {
        let unknown = || Formula::unknown(self.at, "a route names a host or its subdomains");
        let named = |text: &str| {
            Host::read(text).map(|(host, port)| Formula::from(Request::Host(host, port)))
        };
        let exactly = |text: &str| named(text).filter(|_| !text.contains('*'));
        Formula::any(self.alternatives.iter().map(|pieces| {
            match split_letters(pieces) {
                _ if is_anything(pieces) => true.into(),
                (text, []) => exactly(&text).unwrap_or(false.into()),
                (text, [Piece::Rest | Piece::More]) => match text.strip_suffix(':') {
                    Some(host) => exactly(host).unwrap_or(false.into()),
                    None => exactly(&text)
                        .filter(|_| !text.ends_with('.'))
                        .unwrap_or(false.into())
                        .or(unknown()),
                },
                (start, [Piece::Rest | Piece::More, rest @ ..]) if start.is_empty() => {
                    match split_letters(rest) {
                        (end, []) if end.contains('*') => false.into(),
                        (end, []) if end.starts_with('.') => {
                            named(&format!("*{end}")).unwrap_or_else(unknown)
                        }
                        (end, []) => Formula::any(named(&format!("*.{end}")))
                            .or(Formula::any(
                                exactly(&end).filter(|_| pieces.first() == Some(&Piece::Rest)),
                            ))
                            .or(unknown()),
                        _ => unknown(),
                    }
                }
                _ => unknown(),
            }
        }))
    }

    pub fn claim(&self, claim: &Claim) -> Formula {
        // A whole payload is no string, and neither is a claim that was split.
        if claim.path.is_empty() || (claim.is_split && claim.shape == Shape::String) {
            return false.into();
        }
        let unknown = || {
            Formula::unknown(
                self.at,
                "a condition compares a claim, its start or its end, in the same letter case",
            )
        };
        let compared = |comparison, text: &str| Formula::from(claim.compared(comparison, [text]));
        let sure = self.alternatives.iter().map(|pieces| match split_letters(pieces) {
            (_, [Piece::More]) if pieces.len() == 1 => claim.present().into(),
            (text, [Piece::Rest]) if text.is_empty() => {
                compared(Comparison::Equals, "").or(claim.present().into())
            }
            (text, []) => compared(Comparison::Equals, &text),
            (text, [Piece::Rest]) => compared(Comparison::Prefix, &text),
            (start, [Piece::Rest, rest @ ..]) if start.is_empty() => match split_letters(rest) {
                (text, []) => compared(Comparison::Suffix, &text),
                // Mostly a search for one of several words, as in `scope`.
                (text, [Piece::Rest]) if !text.is_empty() && claim.shape != Shape::Array => {
                    let words = Claim { is_split: true, ..claim.clone() };
                    Formula::from(words.compared(Comparison::Equals, [text])).or(unknown())
                }
                (text, [Piece::Rest]) if !text.is_empty() => {
                    compared(Comparison::Equals, &text).or(unknown())
                }
                _ => unknown(),
            },
            (text, _) if !text.is_empty() => compared(Comparison::Prefix, &text).and(unknown()),
            _ => unknown(),
        });
        Formula::any(sure.chain(self.ignores_case.then(unknown)))
    }
}

fn is_anything(pieces: &[Piece]) -> bool {
    matches!(pieces, [Piece::Rest | Piece::More])
}
