//! Statements about a request and its token. Constants are folded away as they are built.

use std::rc::Rc;

use super::claim::Condition;
use super::request::{Dimension, Request};
use crate::cli::import::files::Doc;
use crate::cli::import::notes::Remark;

/// A rule of the original, for a route's comment.
pub type Origin = Rc<Remark>;

#[derive(Clone)]
pub struct Formula {
    node: Rc<Node>,
    /// One bit for each [`Dimension`] that it looks at, and the three below.
    topics: u8,
}

const TOKEN: u8 = 1 << 4;
const UNKNOWN: u8 = 1 << 5;
const FOREIGN: u8 = 1 << 6;

pub enum Node {
    Constant(bool),
    Request(Rc<Request>),
    /// The request has no token.
    Missing,
    /// This provider's keys verify the token, and it is in date.
    Issued(usize),
    Claim(Rc<Condition>),
    /// The token gets past an authentication filter.
    Requires(Rc<Requirement>),
    /// A requirement on this request verified the token as this declared provider's.
    Verified(usize),
    /// What no route can test. It counts as whichever value refuses more.
    Unknown(Rc<Remark>),
    Compound(Operator, Vec<Formula>),
}

#[derive(Clone)]
pub enum Operator {
    Not,
    All,
    Any,
    /// The outcome of the first arm whose condition holds; false if there is none.
    First,
    /// A condition and an outcome.
    Arm(Option<Origin>),
    /// Its operand, which is a rule that matters only where it can hold.
    Rule(Origin),
    /// Its operand, which is an arm's outcome.
    Chosen(Origin),
    /// A rule that the original goes on enforcing, so what is unknown in it refuses nothing here.
    Stays,
    /// One of an `Any`, for certain peers only, whom the original goes on checking. Those of one
    /// name are for the same peers; one with no name asks for no token.
    Peers(Option<Rc<str>>, Rc<Remark>),
}

/// What an authentication filter asks of a request.
pub struct Requirement {
    /// Which filter, where a request passes several.
    pub filter: usize,
    pub passes: Formula,
    pub verifications: Vec<Verification>,
    pub skips_preflight: bool,
}

/// When a requirement takes a token for a declared provider's.
#[derive(Clone)]
pub struct Verification {
    pub declared: usize,
    pub when: Formula,
}

impl From<Node> for Formula {
    fn from(node: Node) -> Formula {
        let topics = match &node {
            Node::Constant(_) => 0,
            Node::Request(request) => 1 << request.dimension() as u8,
            Node::Unknown(_) => UNKNOWN,
            Node::Requires(requirement) => TOKEN | requirement.passes.topics,
            Node::Compound(operator, operands) => {
                let own = if matches!(operator, Operator::Peers(..)) { UNKNOWN } else { 0 };
                operands.iter().fold(own, |all, operand| all | operand.topics)
            }
            _ => TOKEN,
        };
        Formula { node: Rc::new(node), topics }
    }
}

impl From<bool> for Formula {
    fn from(value: bool) -> Formula {
        Node::Constant(value).into()
    }
}

impl From<Request> for Formula {
    fn from(request: Request) -> Formula {
        Node::Request(Rc::new(request)).into()
    }
}

impl From<Condition> for Formula {
    fn from(condition: Condition) -> Formula {
        Node::Claim(Rc::new(condition)).into()
    }
}

impl From<Requirement> for Formula {
    fn from(requirement: Requirement) -> Formula {
        Node::Requires(Rc::new(requirement)).into()
    }
}

impl Operator {
    /// Whether leaving this operand out changes nothing.
    pub fn ignores(&self, operand: &Formula) -> bool {
        match self {
            Operator::All => operand.constant() == Some(true),
            Operator::Any | Operator::First => operand.constant() == Some(false),
            _ => false,
        }
    }

    /// Whether the operands after this one change nothing.
    pub fn ends_at(&self, operand: &Formula) -> bool {
        match (self, operand.node()) {
            (Operator::All, Node::Constant(value)) => !value,
            (Operator::Any, Node::Constant(value)) => *value,
            (Operator::First, Node::Compound(_, parts)) => {
                parts.first().and_then(Formula::constant) == Some(true)
            }
            _ => false,
        }
    }

    pub fn of(self, operands: impl IntoIterator<Item = Formula>) -> Formula {
        let mut kept = Vec::new();
        for operand in operands.into_iter().filter(|operand| !self.ignores(operand)) {
            let is_last = self.ends_at(&operand);
            if is_last && !matches!(self, Operator::First) {
                return operand;
            }
            kept.push(operand);
            if is_last {
                break;
            }
        }
        let Some(first) = kept.first() else { return matches!(self, Operator::All).into() };
        match (&self, first.node()) {
            (Operator::All | Operator::Any, Node::Compound(Operator::Peers(..), _)) => {}
            (Operator::All | Operator::Any, _) if kept.len() == 1 => return first.clone(),
            (Operator::Not, Node::Constant(value)) => return (!value).into(),
            (Operator::Stays, Node::Constant(_))
            | (Operator::Arm(_) | Operator::Rule(_) | Operator::Peers(..), Node::Constant(false)) =>
            {
                return first.clone();
            }
            (Operator::First, Node::Compound(Operator::Arm(origin), parts))
                if self.ends_at(first) =>
            {
                let outcome = parts.iter().skip(1).cloned();
                return origin.clone().map_or(Operator::All, Operator::Chosen).of(outcome);
            }
            _ => {}
        }
        Node::Compound(self, kept).into()
    }
}

impl Formula {
    pub fn node(&self) -> &Node {
        &self.node
    }

    pub fn constant(&self) -> Option<bool> {
        if let Node::Constant(value) = *self.node { Some(value) } else { None }
    }

    pub fn all(operands: impl IntoIterator<Item = Formula>) -> Formula {
        Operator::All.of(operands)
    }

    pub fn any(operands: impl IntoIterator<Item = Formula>) -> Formula {
        Operator::Any.of(operands)
    }

    /// Each arm is a condition, an outcome and where they stand.
    pub fn first(arms: impl IntoIterator<Item = (Formula, Formula, Option<Origin>)>) -> Formula {
        let arm = |(condition, outcome, origin)| Operator::Arm(origin).of([condition, outcome]);
        Operator::First.of(arms.into_iter().map(arm))
    }

    /// Listeners, each with its ports. No request comes to another port, so the first needs none.
    pub fn by_port(listeners: Vec<(Vec<u16>, Formula)>) -> Formula {
        let mut arms = listeners.into_iter().map(|(ports, formula)| {
            (Formula::any(ports.into_iter().map(|port| Request::Port(port).into())), formula, None)
        });
        let first = arms.next().map(|(_, formula, _)| (true.into(), formula, None));
        Formula::first(arms.chain(first))
    }

    pub fn and(self, other: Formula) -> Formula {
        Formula::all([self, other])
    }

    pub fn or(self, other: Formula) -> Formula {
        Formula::any([self, other])
    }

    pub fn negated(self) -> Formula {
        Operator::Not.of([self])
    }

    /// Something that no route can test, for this reason.
    pub fn unknown(at: &Doc, reason: &str) -> Formula {
        Node::Unknown(Rc::new(at.remark(format!("is not carried over: {reason}")))).into()
    }

    /// The same for what has nothing to do with tokens.
    pub fn foreign(at: &Doc, subject: &str) -> Formula {
        let mut formula = Formula::unknown(at, &format!("no route can test {subject}"));
        formula.topics |= FOREIGN;
        formula
    }

    pub fn looks_at(&self, dimension: Dimension) -> bool {
        self.topics & (1 << dimension as u8) != 0
    }

    pub fn looks_at_token(&self) -> bool {
        self.topics & TOKEN != 0
    }

    pub fn has_unknowns(&self) -> bool {
        self.topics & UNKNOWN != 0
    }

    /// Whether it is a rule that only the original can enforce, and can without the token.
    pub fn can_stay(&self) -> bool {
        self.topics & FOREIGN != 0 && !self.looks_at_token()
    }
}

impl Doc {
    pub fn origin(&self) -> Origin {
        Rc::new(self.remark(""))
    }
}
