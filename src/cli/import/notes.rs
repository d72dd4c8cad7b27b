//! What an import has to tell, and where in the files the cause stands.

use std::collections::BTreeSet;
use std::fmt;
use std::rc::Rc;

/// A line of a file.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub file: Rc<str>,
    pub line: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.file, self.line)
    }
}

/// A text about a place.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Remark {
    pub place: Place,
    pub text: String,
}

impl fmt::Display for Remark {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.place, self.text)
    }
}

/// The warnings. They are printed in the order of these fields, each once.
#[derive(Clone, Default)]
pub struct Notes {
    losses: BTreeSet<Remark>,
    small_losses: Vec<Remark>,
    warnings: Vec<String>,
    staying: BTreeSet<(String, Place)>,
    differences: Vec<String>,
}

impl Notes {
    /// Something that is not carried over, so that the result refuses more.
    pub fn lose(&mut self, remark: &Remark) {
        if !self.losses.contains(remark) {
            self.losses.insert(remark.clone());
        }
    }

    /// The same for what few requests will meet.
    pub fn lose_little(&mut self, remark: Remark) {
        self.small_losses.push(remark);
    }

    /// Something to check or to do before the result is deployed.
    pub fn warn(&mut self, message: impl ToString) {
        self.warnings.push(message.to_string());
    }

    /// Something that has nothing to do with tokens.
    pub fn leave(&mut self, what: &str, place: &Place) {
        self.staying.insert((what.to_owned(), place.clone()));
    }

    /// A way in which tokengate itself differs from the original.
    pub fn differ(&mut self, message: &str) {
        self.differences.push(message.to_owned());
    }

    pub fn lines(&self) -> Vec<String> {
        let losses = self
            .losses
            .iter()
            .chain(&self.small_losses)
            .map(|loss| format!("{loss}; the result refuses more"));
        let staying: Vec<_> = self.staying.iter().collect();
        let staying = staying.chunk_by(|first, second| first.0 == second.0).filter_map(|group| {
            let places = some_of(group.iter().map(|(_, place)| place));
            let (what, _) = group.first()?;
            Some(format!("{what} has nothing to do with tokens and stays where it is: {places}"))
        });
        let all =
            losses.chain(self.warnings.clone()).chain(staying).chain(self.differences.clone());
        let mut seen = BTreeSet::new();
        all.filter(|line| seen.insert(line.clone())).collect()
    }
}

/// The first few, and how many more there are.
pub fn some_of(items: impl ExactSizeIterator<Item = impl ToString>) -> String {
    const SHOWN: usize = 4;
    let more = items.len().saturating_sub(SHOWN);
    let shown = items.take(SHOWN).map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    if more == 0 { shown } else { format!("{shown} and {more} more") }
}
