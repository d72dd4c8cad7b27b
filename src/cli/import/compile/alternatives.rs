//! A set of tokens in the form of a route's `any_of`: alternatives, each a list of demands.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::work::Work;
use crate::cli::import::model::{Comparison, Condition, Shape};

/// Alternatives of one route. Each request may try them all, and comparing them takes their square.
const ALTERNATIVES: usize = 1000;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Demand {
    /// Whether the condition must fail.
    pub is_negated: bool,
    pub condition: Rc<Condition>,
}

pub type Alternative = Vec<Demand>;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Alternatives(pub Vec<Alternative>);

impl Demand {
    fn implies(&self, other: &Demand) -> bool {
        match (self.is_negated, other.is_negated) {
            (false, false) => self.condition.implies(&other.condition),
            (true, true) => other.condition.implies(&self.condition),
            _ => false,
        }
    }

    /// The same without its values.
    fn kind(&self) -> Condition {
        self.condition.claim.compared(self.condition.comparison, [""; 0])
    }

    fn with_values(&self, values: BTreeSet<String>) -> Demand {
        Demand { condition: Rc::new(Condition { values, ..self.kind() }), ..*self }
    }
}

impl From<bool> for Alternatives {
    fn from(is_all: bool) -> Alternatives {
        Alternatives(if is_all { vec![Vec::new()] } else { Vec::new() })
    }
}

impl Alternatives {
    pub fn of(condition: &Rc<Condition>, is_negated: bool) -> Alternatives {
        let mut condition = Rc::clone(condition);
        // A condition that refuses does so whatever the claim's type.
        if is_negated && condition.claim.shape != Shape::Any {
            Rc::make_mut(&mut condition).claim.shape = Shape::Any;
        }
        Alternatives(vec![vec![Demand { is_negated, condition }]])
    }

    pub fn is_none(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_all(&self) -> bool {
        self.0.iter().any(Vec::is_empty)
    }

    pub fn any(parts: Vec<Alternatives>, work: &Work) -> Result<Alternatives, String> {
        Alternatives(parts.into_iter().flat_map(|part| part.0).collect()).simplified(work)
    }

    pub fn all(mut parts: Vec<Alternatives>, work: &Work) -> Result<Alternatives, String> {
        if parts.iter().any(Alternatives::is_none) {
            return Ok(false.into());
        }
        parts.retain(|part| !part.is_all());
        // By halves, so that a long list of values is not copied once for each.
        if parts.len() < 2 {
            return Ok(parts.pop().unwrap_or(true.into()));
        }
        let second = Alternatives::all(parts.split_off(parts.len() / 2), work)?;
        let mut both = Vec::new();
        for own in &Alternatives::all(parts, work)?.0 {
            for other in &second.0 {
                let demands = [own.as_slice(), other].concat();
                work.spend(demands.len() * demands.len() + size(&demands))?;
                both.extend(tidied(demands));
            }
        }
        Alternatives(both).simplified(work)
    }

    pub fn simplified(mut self, work: &Work) -> Result<Alternatives, String> {
        if self.0.len() < 2 || self.is_all() {
            return Ok(if self.is_all() { true.into() } else { self });
        }
        self.join_shapes(work)?;
        self.join_values(work)?;
        self.0.sort_unstable();
        self.0.dedup();
        if self.0.len() > ALTERNATIVES {
            return Err(format!(
                "a route would need more than {ALTERNATIVES} alternatives, which is the limit"
            ));
        }
        let mut kept: Vec<Alternative> = Vec::new();
        for own in self.0 {
            work.spend(kept.len() * own.len())?;
            if !kept.iter().any(|other| implies(&own, other)) {
                kept.retain(|other| !implies(other, &own));
                kept.push(own);
            }
        }
        Ok(Alternatives(kept))
    }

    /// Makes one of alternatives that differ only in the values that one condition takes.
    fn join_values(&mut self, work: &Work) -> Result<(), String> {
        let mut counts: BTreeMap<Condition, usize> = BTreeMap::new();
        for demand in self.0.iter().flatten().filter(|demand| !demand.is_negated) {
            *counts.entry(demand.kind()).or_default() += 1;
        }
        for (kind, _) in counts.into_iter().filter(|(_, count)| *count > 1) {
            let is_of_kind = |own: &Demand| {
                !own.is_negated
                    && own.condition.claim == kind.claim
                    && own.condition.comparison == kind.comparison
            };
            let mut joined: BTreeMap<Alternative, BTreeSet<String>> = BTreeMap::new();
            for mut alternative in std::mem::take(&mut self.0) {
                work.spend(size(&alternative))?;
                match alternative.iter().rposition(is_of_kind) {
                    Some(position) => {
                        let values = alternative.remove(position).condition.values.clone();
                        joined.entry(alternative).or_default().extend(values);
                    }
                    None => self.0.push(alternative),
                }
            }
            for (mut rest, values) in joined {
                rest.push(Demand {
                    is_negated: false,
                    condition: Rc::new(Condition { values, ..kind.clone() }),
                });
                rest.sort_unstable();
                self.0.push(rest);
            }
        }
        Ok(())
    }

    /// Envoy needs one matcher for a string and another for a list; a condition takes both.
    fn join_shapes(&mut self, work: &Work) -> Result<(), String> {
        let reshaped = |alternative: &Alternative, position: usize, shape| {
            let mut other = alternative.clone();
            other
                .get_mut(position)
                .into_iter()
                .for_each(|own| Rc::make_mut(&mut own.condition).claim.shape = shape);
            other.sort_unstable();
            other
        };
        let mut joined = Vec::new();
        let all: BTreeSet<&Alternative> = self.0.iter().collect();
        for alternative in &self.0 {
            for (position, demand) in alternative.iter().enumerate() {
                work.spend(alternative.len())?;
                if demand.condition.claim.shape == Shape::String
                    && all.contains(&reshaped(alternative, position, Shape::Array))
                {
                    joined.push(reshaped(alternative, position, Shape::Any));
                }
            }
        }
        self.0.extend(joined);
        Ok(())
    }
}

fn size(alternative: &Alternative) -> usize {
    alternative.iter().map(|demand| 1 + demand.condition.values.len()).sum()
}

fn implies(own: &Alternative, other: &Alternative) -> bool {
    other.iter().all(|wanted| own.iter().any(|demand| demand.implies(wanted)))
}

/// The same demands in fewer words; `None` if they contradict each other.
fn tidied(demands: Alternative) -> Option<Alternative> {
    let (negated, wanted): (Alternative, Alternative) =
        demands.into_iter().partition(|own| own.is_negated);
    let mut refused: BTreeMap<Condition, BTreeSet<String>> = BTreeMap::new();
    for demand in negated {
        refused.entry(demand.kind()).or_default().extend(demand.condition.values.iter().cloned());
    }
    let refused = refused.into_iter().map(|(kind, values)| Condition { values, ..kind });
    let mut refused: Vec<Condition> = refused.collect();
    let mut kept: Alternative = Vec::new();
    for mut demand in wanted.iter().cloned() {
        let own = Rc::clone(&demand.condition);
        if own.comparison == Comparison::Equals {
            let others =
                wanted.iter().map(|other| &*other.condition).filter(|_| own.claim.is_single());
            let is_possible = |value: &&String| {
                !refused.iter().any(|other| other.has_items_of(&own) && other.accepts(value))
                    && others.clone().all(|other| !other.has_items_of(&own) || other.accepts(value))
            };
            let values: BTreeSet<String> = own.values.iter().filter(is_possible).cloned().collect();
            demand = demand.with_values(Some(values).filter(|values| !values.is_empty())?);
        }
        if refused.iter().any(|other| demand.condition.implies(other)) {
            return None;
        }
        if !kept.iter().any(|other| other.implies(&demand)) {
            kept.retain(|other| !demand.implies(other));
            kept.push(demand);
        }
    }
    for named in kept.iter().map(|demand| &demand.condition) {
        let is_settled = named.claim.is_single() && named.comparison == Comparison::Equals;
        refused.retain(|other| !(is_settled && other.has_items_of(named)));
    }
    kept.extend(
        refused.into_iter().map(|own| Demand { is_negated: true, condition: Rc::new(own) }),
    );
    kept.sort_unstable();
    Some(kept)
}
