//! Which tokens a formula lets through, once it asks nothing more about the request.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::alternatives::Alternatives;
use super::work::Work;
use crate::cli::import::model::{
    Condition, Formula, Node, Operator, Origin, Providers, Requirement,
};
use crate::cli::import::notes::Remark;

/// What a request carries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Carried {
    Nothing,
    /// Nothing, and it is a CORS preflight.
    Preflight,
    BadToken,
    TokenOf(usize),
}

/// What stands in a formula.
#[derive(Default)]
pub struct Survey {
    pub requirements: Vec<Rc<Requirement>>,
    pub origins: BTreeSet<Origin>,
    pub unknowns: Vec<Rc<Remark>>,
}

impl Survey {
    pub fn add(&mut self, formula: &Formula) {
        match formula.node() {
            Node::Requires(requirement) => {
                self.requirements.push(Rc::clone(requirement));
                self.add(&requirement.passes);
            }
            Node::Unknown(remark) => self.unknowns.push(Rc::clone(remark)),
            Node::Compound(Operator::Stays, _) => {}
            Node::Compound(operator, operands) => {
                match operator {
                    Operator::Arm(Some(origin))
                    | Operator::Rule(origin)
                    | Operator::Chosen(origin) => {
                        self.origins.insert(Rc::clone(origin));
                    }
                    Operator::Peers(_, remark) => self.unknowns.push(Rc::clone(remark)),
                    _ => {}
                }
                operands.iter().for_each(|operand| self.add(operand));
            }
            _ => {}
        }
    }
}

#[derive(Clone, Copy)]
pub struct Judge<'a> {
    pub carried: Carried,
    /// Whether a token counts only if it does so whatever the unknowns are, or if it may.
    pub must_be_sure: bool,
    pub requirements: &'a [Rc<Requirement>],
    pub providers: &'a Providers,
    pub work: &'a Work,
}

impl Judge<'_> {
    /// The tokens for which the formula has the `wanted` value.
    pub fn tokens(&self, formula: &Formula, wanted: bool) -> Result<Alternatives, String> {
        self.work.spend(1)?;
        let known = |value: bool| Ok((value == wanted).into());
        match formula.node() {
            Node::Constant(value) => known(*value),
            Node::Request(_) | Node::Unknown(_) => Ok((!self.must_be_sure).into()),
            Node::Missing => known(matches!(self.carried, Carried::Nothing | Carried::Preflight)),
            Node::Issued(provider) => known(self.carried == Carried::TokenOf(*provider)),
            Node::Claim(condition) => match self.settled(condition) {
                Some(value) => known(value),
                None => Ok(Alternatives::of(condition, !wanted)),
            },
            Node::Requires(own) if own.skips_preflight && self.carried == Carried::Preflight => {
                known(true)
            }
            Node::Requires(requirement) => self.tokens(&requirement.passes, wanted),
            Node::Verified(declared) => self.verified(*declared, wanted),
            Node::Compound(operator, operands) => match operator {
                Operator::Not => self.combined(operands, !wanted, true),
                Operator::Stays => {
                    Judge { must_be_sure: false, ..*self }.combined(operands, wanted, true)
                }
                Operator::Any if wanted && self.must_be_sure => self.for_any_peer(operands),
                Operator::Any => self.combined(operands, wanted, !wanted),
                Operator::First => self.first(operands, wanted),
                _ => self.combined(operands, wanted, wanted),
            },
        }
    }

    fn combined<'f>(
        &self,
        operands: impl IntoIterator<Item = &'f Formula>,
        wanted: bool,
        needs_all: bool,
    ) -> Result<Alternatives, String> {
        let parts = operands.into_iter().map(|operand| self.tokens(operand, wanted));
        let parts = parts.collect::<Result<_, _>>()?;
        if needs_all {
            Alternatives::all(parts, self.work)
        } else {
            Alternatives::any(parts, self.work)
        }
    }

    /// The value of a condition that does not depend on which token of its kind is carried.
    fn settled(&self, condition: &Condition) -> Option<bool> {
        let Carried::TokenOf(provider) = self.carried else { return Some(false) };
        let issuers =
            &self.providers.merged.get(provider).filter(|_| condition.claim.is("iss"))?.issuers;
        // The original's own text counts too, where the command line fills a placeholder.
        let mut written = self.providers.members(provider).filter_map(|own| own.issuer.as_deref());
        match issuers.iter().filter(|issuer| condition.accepts(issuer)).count() {
            count if count == issuers.len() || written.any(|own| condition.accepts(own)) => {
                Some(true)
            }
            0 => Some(false),
            _ => None,
        }
    }

    /// Where unknowns leave a filter several requirements, any of them may be the one that runs.
    fn verified(&self, declared: usize, wanted: bool) -> Result<Alternatives, String> {
        let mut by_filter: BTreeMap<usize, Vec<Formula>> = BTreeMap::new();
        for requirement in self.requirements {
            self.work.spend(1 + requirement.verifications.len())?;
            let own = requirement.verifications.iter().filter(|own| own.declared == declared);
            by_filter
                .entry(requirement.filter)
                .or_default()
                .push(Formula::any(own.map(|own| own.when.clone())));
        }
        let operator = if wanted == self.must_be_sure { Operator::All } else { Operator::Any };
        self.tokens(
            &Formula::any(by_filter.into_values().map(|own| operator.clone().of(own))),
            wanted,
        )
    }

    /// The original still refuses peers that no rule names. A token must do for all the others.
    fn for_any_peer(&self, rules: &[Formula]) -> Result<Alternatives, String> {
        let mut by_peers: BTreeMap<&str, Vec<&Formula>> = BTreeMap::new();
        let mut for_all = Vec::new();
        for rule in rules {
            match rule.node() {
                Node::Compound(Operator::Peers(None, _), _) => {}
                Node::Compound(Operator::Peers(Some(peers), _), _) => {
                    by_peers.entry(peers).or_default().push(rule)
                }
                _ => for_all.push(rule),
            }
        }
        if !for_all.is_empty() || by_peers.is_empty() {
            return self.combined(for_all, true, false);
        }
        let parts = by_peers.into_values().map(|rules| self.combined(rules, true, false));
        Alternatives::all(parts.collect::<Result<_, _>>()?, self.work)
    }

    fn first(&self, arms: &[Formula], wanted: bool) -> Result<Alternatives, String> {
        let both = |first, second| Alternatives::all(vec![first, second], self.work);
        // Joined only when needed, so that a long run of arms that allow is joined once.
        let mut later: Vec<Alternatives> = vec![(!wanted).into()];
        for arm in arms.iter().rev() {
            let Node::Compound(_, parts) = arm.node() else { continue };
            let [condition, outcome] = parts.as_slice() else { continue };
            let outcome = self.tokens(outcome, wanted)?;
            if outcome.is_all() {
                later.push(self.tokens(condition, true)?);
                continue;
            }
            let rest = Alternatives::any(later, self.work)?;
            later = vec![
                both(self.tokens(condition, true)?, outcome.clone())?,
                both(self.tokens(condition, false)?, rest.clone())?,
            ];
            if condition.has_unknowns() {
                later.push(both(outcome, rest)?);
            }
        }
        Alternatives::any(later, self.work)
    }
}
