//! A route of the result.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::verdict::Verdict;
use crate::cli::import::model::{Host, Origin, Pattern};

/// An empty list of ports, hosts or methods matches all.
#[derive(Clone)]
pub struct Route {
    pub ports: Vec<u16>,
    pub hosts: Vec<Host>,
    pub paths: Vec<Pattern>,
    pub methods: Vec<String>,
    pub verdict: Rc<Verdict>,
    pub origins: BTreeSet<Origin>,
}

impl Route {
    /// All that it does, which is all but its comment.
    pub fn meaning(&self) -> (&[u16], &[Host], &[Pattern], &[String], &Verdict) {
        (&self.ports, &self.hosts, &self.paths, &self.methods, &self.verdict)
    }

    /// `None` stands for the methods that nothing names.
    pub fn takes(&self, method: Option<&str>) -> bool {
        let is_named = |name: &str| self.methods.iter().any(|own| own == name);
        self.methods.is_empty()
            || method.is_some_and(|own| is_named(own) || (own == "HEAD" && is_named("GET")))
    }

    pub fn shares_a_method(&self, other: &Route) -> bool {
        let takes_one =
            |own: &Route, of: &Route| of.methods.iter().any(|method| own.takes(Some(method)));
        self.methods.is_empty() || takes_one(self, other) || takes_one(other, self)
    }
}
