//! A bound on the work of one import.

use std::cell::Cell;

/// Rules that each name their own paths or hosts take one or two thousand steps each. Rules that all
/// bear on each other take the square of their number, or worse. This many steps take seconds.
const STEPS: usize = 20_000_000;

#[derive(Default)]
pub struct Work(Cell<usize>);

impl Work {
    pub fn spend(&self, steps: usize) -> Result<(), String> {
        self.0.set(self.0.get().saturating_add(steps));
        match self.0.get() <= STEPS {
            true => Ok(()),
            false => Err(format!(
                "the rules overlap too much: the limit is {STEPS} steps of work; import fewer at once"
            )),
        }
    }
}
