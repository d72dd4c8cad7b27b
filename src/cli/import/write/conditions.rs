//! One alternative's demands as `scopes`, `any_scopes` and `claims`.

use super::inline::{Members, Value, members};
use crate::cli::import::compile::Demand;
use crate::cli::import::model::{Claim, Comparison, Shape};

/// The conditions under one key of `claims`.
struct Entry {
    key: String,
    claim: Claim,
    tests: Vec<(&'static str, Vec<Value>)>,
}

/// `None` if one claim has more conditions than a route can hold.
pub fn write(demands: &[Demand]) -> Option<Members> {
    let (mut scopes, mut any_scopes) = (Vec::new(), Vec::new());
    let mut entries: Vec<Entry> = Vec::new();
    for Demand { is_negated, condition } in demands {
        let texts: Vec<Value> = condition.values.iter().map(Value::text).collect();
        let words = |name| Claim { is_split: true, ..Claim::at([name]) };
        let literals = || condition.values.iter().cloned().map(Value::Literal).collect();
        let either = |wanted, refused| if *is_negated { refused } else { wanted };
        let (test, values) = match condition.comparison {
            Comparison::Scope if *is_negated => {
                add(&mut entries, &words("scope"), "none_of", texts.clone())?;
                add(&mut entries, &words("scp"), "none_of", texts)?;
                continue;
            }
            Comparison::Scope => {
                match texts.len() {
                    1 => scopes.extend(texts),
                    _ if any_scopes.is_empty() => any_scopes = texts,
                    _ => return None,
                }
                continue;
            }
            Comparison::Equals => (either("any_of", "none_of"), texts),
            Comparison::EqualsLiteral => (either("any_of", "none_of"), literals()),
            Comparison::Prefix => (either("prefix", "not_prefix"), texts),
            Comparison::Suffix => (either("suffix", "not_suffix"), texts),
            Comparison::Present => ("present", vec![Value::Literal((!is_negated).to_string())]),
        };
        add(&mut entries, &condition.claim, test, values)?;
    }
    Some(members([
        ("scopes", Value::one_or_many(scopes)),
        ("any_scopes", Value::one_or_many(any_scopes)),
        ("claims", Value::Map(entries.into_iter().map(Entry::written).collect())),
    ]))
}

fn add(
    entries: &mut Vec<Entry>,
    claim: &Claim,
    test: &'static str,
    values: Vec<Value>,
) -> Option<()> {
    for key in keys(claim) {
        let Some(entry) = entries.iter_mut().find(|entry| entry.key == key) else {
            entries.push(Entry { key, claim: claim.clone(), tests: vec![(test, values)] });
            return Some(());
        };
        if entry.take(claim, test, &values) {
            return Some(());
        }
    }
    None
}

/// A claim has two spellings, and so room for two entries. The first cannot mean another claim.
fn keys(claim: &Claim) -> Vec<String> {
    let steps =
        claim.path.iter().map(|step| format!("/{}", step.replace('~', "~0").replace('/', "~1")));
    let (pointer, name) = (steps.collect::<String>(), claim.path.join("."));
    let is_url = name.contains("://");
    match claim.path.as_slice() {
        _ if name.starts_with('/') || name.is_empty() => vec![pointer],
        [_] if is_url || !name.contains('.') => vec![name, pointer],
        steps if steps.len() > 1 && steps.iter().any(|step| step.contains('.')) => vec![pointer],
        _ => vec![pointer, name],
    }
}

impl Entry {
    fn has(&self, test: &str) -> bool {
        self.tests.iter().any(|(own, _)| *own == test)
    }

    /// Whether there was room for the test.
    fn take(&mut self, claim: &Claim, test: &'static str, values: &[Value]) -> bool {
        let shapes = [self.claim.shape, claim.shape];
        if claim.is_split != self.claim.is_split
            || (!shapes.contains(&Shape::Any) && self.claim.shape != claim.shape)
        {
            return false;
        }
        let has_any_of = self.has("any_of");
        let single =
            self.tests.iter_mut().find(|(own, values)| *own == "any_of" && values.len() == 1);
        let test = match (test, single) {
            ("any_of", Some((earlier, _))) if values.len() > 1 => {
                *earlier = "all_of";
                test
            }
            ("any_of", _) if values.len() == 1 && has_any_of => "all_of",
            _ => test,
        };
        // One item would have to meet both a prefix and a suffix.
        let is_taken =
            self.has(test) || (test == "suffix" && self.has("prefix") && !claim.is_single());
        if is_taken && !["all_of", "none_of"].contains(&test) {
            return false;
        }
        self.tests.push((test, values.to_vec()));
        self.claim.shape = self.claim.shape.max(claim.shape);
        true
    }

    fn written(mut self) -> (String, Value) {
        let mut all = Vec::new();
        all.extend(self.claim.is_split.then(|| ("split", Value::text(" "))));
        match self.claim.shape {
            Shape::Any => {}
            Shape::String => all.push(("type", Value::text("string"))),
            Shape::Array => all.push(("type", Value::text("array"))),
        }
        self.tests.sort_by_key(|(test, _)| *test);
        for same in self.tests.chunk_by(|(own, _), (next, _)| own == next) {
            let values = Value::one_or_many(same.iter().flat_map(|(_, values)| values.clone()));
            all.extend(same.first().map(|(test, _)| (*test, values)));
        }
        match all.as_slice() {
            [("any_of", only @ (Value::Text(_) | Value::Literal(_)))] => (self.key, only.clone()),
            _ => (self.key, Value::Map(members(all))),
        }
    }
}
