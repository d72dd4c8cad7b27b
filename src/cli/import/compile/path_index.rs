//! Finds the patterns that share a path with a pattern, without looking at the others.

use std::collections::BTreeMap;
use std::ops::Bound;

use super::work::Work;
use crate::cli::import::model::{Pattern, Segment};

/// A tree of segments. Each pattern has a number.
#[derive(Default)]
pub struct PathIndex {
    /// By the segments' heads.
    children: BTreeMap<String, Vec<(Segment, PathIndex)>>,
    here: Vec<usize>,
    here_and_below: Vec<usize>,
}

impl PathIndex {
    pub fn insert(&mut self, pattern: &Pattern, number: usize) {
        self.insert_below(&pattern.segments, pattern.covers_below, number);
    }

    fn insert_below(&mut self, segments: &[Segment], covers_below: bool, number: usize) {
        let Some((segment, rest)) = segments.split_first() else {
            return if covers_below { &mut self.here_and_below } else { &mut self.here }
                .push(number);
        };
        let siblings = self.children.entry(segment.head().to_owned()).or_default();
        if siblings.iter().all(|(own, _)| own != segment) {
            siblings.push((segment.clone(), PathIndex::default()));
        }
        if let Some((_, child)) = siblings.iter_mut().find(|(own, _)| own == segment) {
            child.insert_below(rest, covers_below, number);
        }
    }

    /// Ascending.
    pub fn overlapping(&self, pattern: &Pattern, work: &Work) -> Result<Vec<usize>, String> {
        let mut found = Vec::new();
        let mut pending = vec![(self, pattern.segments.as_slice())];
        while let Some((node, segments)) = pending.pop() {
            work.spend(1 + node.here_and_below.len())?;
            found.extend(&node.here_and_below);
            let Some((segment, rest)) = segments.split_first() else {
                found.extend(&node.here);
                if pattern.covers_below {
                    pending.extend(
                        node.children.values().flatten().map(|(_, child)| (child, segments)),
                    );
                }
                continue;
            };
            let head = segment.head();
            let shorter = (0..=head.len()).filter_map(|end| node.children.get(head.get(..end)?));
            let longer = (node.children.range::<str, _>((Bound::Excluded(head), Bound::Unbounded)))
                .take_while(|(own, _)| {
                    matches!(segment, Segment::Wild { .. }) && own.starts_with(head)
                });
            for (own, child) in shorter.chain(longer.map(|(_, siblings)| siblings)).flatten() {
                work.spend(1)?;
                if own.shared_with(segment).is_some() {
                    pending.push((child, rest));
                }
            }
        }
        found.sort_unstable();
        Ok(found)
    }
}
