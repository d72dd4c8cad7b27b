//! Divides all paths into regions, so that the paths of one region answer every question alike.
//!
//! There is a region for each pattern, and for whatever patterns share. A path belongs to the
//! first that holds it, which is the narrowest.

use std::rc::Rc;

use super::path_index::PathIndex;
use super::work::Work;
use crate::cli::import::model::{Ending, Pattern, Request};
use crate::collections::{Map, Set};

/// About what making a region costs, in steps of work.
const REGION_STEPS: usize = 40;

pub struct Region {
    pub pattern: Pattern,
    /// The questions that hold. There are several answers where a route takes paths together that
    /// the original tells apart.
    pub answers: Vec<Vec<usize>>,
    /// Whether some of those are for a part of it that no route can say.
    pub has_strays: bool,
    /// The later regions that contain it, ascending.
    pub containers: Vec<usize>,
    /// The earlier regions that share a path with it.
    pub rivals: Vec<usize>,
}

pub fn divide(questions: &[Rc<Request>], work: &Work) -> Result<Vec<Region>, String> {
    let mut asked: Map<&Pattern, Vec<(usize, Ending)>> = Map::default();
    for (position, question) in questions.iter().enumerate() {
        if let Request::Path { pattern, ending, .. } = &**question {
            asked.entry(pattern).or_default().push((position, *ending));
        }
    }
    let patterns = with_what_they_share(asked.keys().copied(), work)?;
    let mut index = PathIndex::default();
    patterns.iter().enumerate().for_each(|(number, pattern)| index.insert(pattern, number));
    let mut regions = Vec::new();
    for (number, pattern) in patterns.iter().enumerate() {
        let (rivals, mut containers): (Vec<usize>, Vec<usize>) =
            index.overlapping(pattern, work)?.into_iter().partition(|&other| other < number);
        containers
            .retain(|&other| patterns.get(other).is_some_and(|other| other.contains(pattern)));
        let around =
            containers.iter().filter_map(|&other| asked.get_key_value(patterns.get(other)?));
        let answer = |has_slash| {
            let holding =
                around.clone().flat_map(|(pattern, own)| holding(pattern, own, has_slash));
            holding.collect::<Vec<usize>>()
        };
        let mut answers = vec![answer(false), answer(true)];
        answers.dedup();
        containers.retain(|&other| other != number);
        regions.push(Region {
            pattern: pattern.clone(),
            answers,
            has_strays: false,
            containers,
            rivals,
        });
    }
    // The paths of a region that no route can say go by the first one that a route can.
    let mut strays: Vec<(usize, Vec<Vec<usize>>)> = Vec::new();
    for region in regions.iter().filter(|region| !region.pattern.is_writable()) {
        let is_writable = |other: &&usize| patterns.get(**other).is_some_and(Pattern::is_writable);
        strays.extend(
            region.containers.iter().find(is_writable).map(|&own| (own, region.answers.clone())),
        );
    }
    for (number, answers) in strays {
        if let Some(region) = regions.get_mut(number) {
            region.answers.extend(answers);
            region.has_strays = true;
        }
    }
    Ok(regions)
}

/// Of the questions about one pattern, those that hold for a path in it. An exact path stands for
/// both its spellings, unless the original names both.
fn holding(pattern: &Pattern, questions: &[(usize, Ending)], has_slash: bool) -> Vec<usize> {
    let has = |wanted| questions.iter().any(|&(_, ending)| ending == wanted);
    let holds = |ending| match ending {
        _ if pattern.covers_below => true,
        Ending::Bare => !has_slash || !has(Ending::Slash),
        Ending::Slash => has_slash || !has(Ending::Bare),
        Ending::StartOfPrefix => has_slash,
    };
    questions.iter().filter(|(_, ending)| holds(*ending)).map(|(position, _)| *position).collect()
}

/// Sorted, and with the pattern for everything.
fn with_what_they_share<'a>(
    asked: impl Iterator<Item = &'a Pattern>,
    work: &Work,
) -> Result<Vec<Pattern>, String> {
    let mut asked: Vec<&Pattern> = asked.collect();
    asked.sort_unstable();
    let (mut all, mut seen, mut index) = (Vec::new(), Set::default(), PathIndex::default());
    for pattern in [&Pattern::EVERYTHING].into_iter().chain(asked) {
        let others =
            index.overlapping(pattern, work)?.into_iter().filter_map(|other| all.get(other));
        let shared: Vec<Pattern> = others.filter_map(|other| pattern.shared_with(other)).collect();
        for new in shared.into_iter().chain([pattern.clone()]) {
            if seen.insert(new.clone()) {
                work.spend(REGION_STEPS)?;
                index.insert(&new, all.len());
                all.push(new);
            }
        }
    }
    all.sort_unstable();
    Ok(all)
}
