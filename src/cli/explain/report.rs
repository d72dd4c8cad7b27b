//! What `explain` prints.

use serde_json::{Map, Value, json};

use crate::cli::output::{BAD, GOOD, NOTABLE, plain};
use crate::engine::{Action, Verdict};
use crate::policy::credential::SUBPROTOCOLS;
use crate::rejection::{Code, Comparison};

/// A token's claim can fill many screens; `--json` has it whole.
const LONGEST_VALUE: usize = 400;

pub struct Report<'a> {
    pub verdict: &'a Verdict,
    pub checks: &'a [Comparison],
    pub hints: Vec<String>,
}

impl Report<'_> {
    pub fn json(&self) -> Value {
        let check = |check: &Comparison| {
            let Comparison { name, claim, found, expected, failure } = check;
            json!({"name": name, "passed": failure.is_none(), "claim": claim, "found": found, "expected": expected})
        };
        json!({
            "allowed": self.verdict.code().is_none(),
            "status": self.status(),
            "code": self.verdict.code().map(Code::name),
            "forwarded": matches!(self.verdict.action, Action::Forward(_)),
            "checks": self.checks.iter().map(check).collect::<Vec<_>>(),
            "headers": self.headers().into_iter().map(|(name, value)| (name, value.into())).collect::<Map<_, _>>(),
            "hints": self.hints,
        })
    }

    pub fn text(&self) -> String {
        let width = self.checks.iter().map(|check| check.name.len()).max().unwrap_or(0);
        let mut text = String::new();
        for Comparison { name, found, expected, failure, .. } in self.checks {
            let found = shortened(found);
            text += &match failure {
                None => format!("{GOOD}ok{GOOD:#}   {name:width$}  {found}\n"),
                Some(_) => format!(
                    "{BAD}FAIL{BAD:#} {name:width$}  found {found}; expected {}\n",
                    shortened(expected)
                ),
            };
        }
        let removed_for = self.checks.iter().find_map(|check| check.failure);
        text += &match (&self.verdict.action, self.verdict.code()) {
            (Action::Forward(_), None) => match removed_for {
                None => format!("\n{GOOD}allowed{GOOD:#}\n"),
                Some(code) => format!("\n{NOTABLE}allowed with no identity{NOTABLE:#}: {code}\n"),
            },
            (Action::Reply(reply), None) => {
                format!(
                    "\n{GOOD}answered{GOOD:#} by the filter: {}\n",
                    plain(&String::from_utf8_lossy(&reply.body))
                )
            }
            (Action::Forward(_), Some(code)) => {
                format!(
                    "\n{BAD}would be refused{BAD:#}: {} {code}. Shadow mode forwards it.\n",
                    self.status()
                )
            }
            (Action::Reply(_), Some(code)) => {
                format!("\n{BAD}refused{BAD:#}: {} {code}\n", self.status())
            }
        };
        for (name, value) in self.headers() {
            text += &format!("  {name}: {}\n", plain(&value));
        }
        for hint in &self.hints {
            text += &format!("\n{NOTABLE}hint:{NOTABLE:#} {}\n", plain(hint));
        }
        text
    }

    fn status(&self) -> u16 {
        match &self.verdict.action {
            Action::Reply(reply) => reply.status,
            Action::Forward(_) => self.verdict.code().map_or(200, Code::status),
        }
    }

    /// Those added for the backend, or those of the reply. Cookies and subprotocols may be secrets, and are left out.
    fn headers(&self) -> Vec<(String, String)> {
        let mut headers = Vec::new();
        match &self.verdict.action {
            Action::Reply(reply) => headers.extend(
                reply.headers.iter().map(|(name, value)| ((*name).to_owned(), value.clone())),
            ),
            Action::Forward(edits) => edits.for_each_added(|name, value| {
                headers.push((name.to_owned(), String::from_utf8_lossy(value).into_owned()))
            }),
        }
        headers.retain(|(name, _)| name != "cookie" && name != SUBPROTOCOLS);
        headers
    }
}

fn shortened(value: &str) -> String {
    match value.split_at_checked(value.floor_char_boundary(LONGEST_VALUE)) {
        Some((start, rest)) if !rest.is_empty() => plain(start) + "…",
        _ => plain(value),
    }
}
