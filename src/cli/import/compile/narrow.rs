//! Answers a formula's questions about one dimension, in a time that grows with the rules that an
//! answer touches and not with all of them.

use std::rc::Rc;

use super::work::Work;
use crate::cli::import::model::{Dimension, Formula, Node, Operator, Request};
use crate::collections::Map;

pub struct Narrower {
    /// The formula's questions. An answer lists the positions of those that hold.
    pub questions: Vec<Rc<Request>>,
    root: Part,
}

struct Part {
    /// What is left if no question holds.
    otherwise: Formula,
    /// `None` for a question itself, and for what has none in it.
    compound: Option<Compound>,
}

struct Compound {
    operator: Operator,
    parts: Vec<Part>,
    /// For each question, the parts that ask it.
    asking: Map<usize, Vec<usize>>,
    /// The parts that count even if no question holds.
    counting: Vec<usize>,
}

struct Builder<'a> {
    dimension: Dimension,
    questions: Vec<Rc<Request>>,
    positions: Map<Rc<Request>, usize>,
    work: &'a Work,
}

impl Narrower {
    pub fn new(formula: &Formula, dimension: Dimension, work: &Work) -> Result<Narrower, String> {
        let mut builder =
            Builder { dimension, questions: Vec::new(), positions: Map::default(), work };
        let (root, _) = builder.part(formula)?;
        Ok(Narrower { questions: builder.questions, root })
    }

    /// What is left of the formula where just these questions hold.
    pub fn narrow(&self, holding: &[usize], work: &Work) -> Result<Formula, String> {
        self.root.narrow(holding, work)
    }
}

impl Builder<'_> {
    /// Also gives the questions in it.
    fn part(&mut self, formula: &Formula) -> Result<(Part, Vec<usize>), String> {
        self.work.spend(1)?;
        match formula.node() {
            Node::Request(request) if formula.looks_at(self.dimension) => {
                let position = *self.positions.entry(Rc::clone(request)).or_insert_with(|| {
                    self.questions.push(Rc::clone(request));
                    self.questions.len() - 1
                });
                Ok((Part { otherwise: false.into(), compound: None }, vec![position]))
            }
            Node::Compound(operator, operands) if formula.looks_at(self.dimension) => {
                let (mut parts, mut counting) = (Vec::new(), Vec::new());
                let mut asking: Map<usize, Vec<usize>> = Map::default();
                for (position, operand) in operands.iter().enumerate() {
                    let (part, questions) = self.part(operand)?;
                    questions
                        .into_iter()
                        .for_each(|own| asking.entry(own).or_default().push(position));
                    counting.extend((!operator.ignores(&part.otherwise)).then_some(position));
                    parts.push(part);
                }
                let otherwise =
                    operator.clone().of(parts.iter().map(|part| part.otherwise.clone()));
                let questions = asking.keys().copied().collect();
                let compound = Compound { operator: operator.clone(), parts, asking, counting };
                Ok((Part { otherwise, compound: Some(compound) }, questions))
            }
            _ => Ok((Part { otherwise: formula.clone(), compound: None }, Vec::new())),
        }
    }
}

impl Part {
    /// Some of `holding` must be asked in it, unless there are none.
    fn narrow(&self, holding: &[usize], work: &Work) -> Result<Formula, String> {
        let compound = match &self.compound {
            _ if holding.is_empty() => return Ok(self.otherwise.clone()),
            None => return Ok(true.into()),
            Some(compound) => compound,
        };
        let touched = holding.iter().filter_map(|question| compound.asking.get(question));
        let mut positions: Vec<(usize, bool)> =
            touched.flatten().map(|&own| (own, false)).collect();
        positions.extend(compound.counting.iter().map(|&own| (own, true)));
        work.spend(holding.len() + positions.len())?;
        positions.sort_unstable();
        positions.dedup_by_key(|(position, _)| *position);
        let mut operands = Vec::new();
        for (position, is_untouched) in positions {
            let Some(part) = compound.parts.get(position) else { continue };
            let operand = part.narrow(if is_untouched { &[] } else { holding }, work)?;
            let is_last = compound.operator.ends_at(&operand);
            operands.push(operand);
            if is_last {
                break;
            }
        }
        Ok(compound.operator.clone().of(operands))
    }
}
