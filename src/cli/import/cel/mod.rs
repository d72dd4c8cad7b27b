//! CEL expressions on Envoy's attributes, as far as they test what a route can.

mod syntax;

pub use syntax::Expression;

use super::files::Doc;
use super::model::{Claim, Comparison, Context, Formula, Match, Request, Shape, Text};

/// When an expression is true, and when it is false. One that fails, as it does on a key that is
/// not there, is neither.
struct Truth {
    yes: Formula,
    no: Formula,
}

impl Truth {
    fn where_defined(is_defined: Formula, holds: Formula) -> Truth {
        Truth { no: is_defined.and(holds.clone().negated()), yes: holds }
    }

    fn negated(self) -> Truth {
        Truth { yes: self.no, no: self.yes }
    }
}

/// When the expression, which stands `at` a place, is true.
pub fn translate(expression: Option<&Expression>, at: &Doc, context: &Context) -> Formula {
    let reader = Reader { at, context };
    expression.map_or_else(|| reader.unknown(), |own| reader.truth(own)).yes
}

struct Reader<'a> {
    at: &'a Doc,
    context: &'a Context,
}

impl Reader<'_> {
    fn unknown(&self) -> Truth {
        let unknown = Formula::unknown(self.at, "a part of it tests what no route can");
        Truth { yes: unknown.clone(), no: unknown }
    }

    fn truth(&self, expression: &Expression) -> Truth {
        match expression {
            Expression::Literal(word) if word == "true" || word == "false" => {
                Truth::where_defined(true.into(), (word == "true").into())
            }
            Expression::Name(_) => {
                self.equals(expression, &[Expression::Literal("true".to_owned())])
            }
            Expression::Call(function, operands) => self.call(function, operands),
            _ => self.unknown(),
        }
    }

    fn call(&self, function: &str, operands: &[Expression]) -> Truth {
        use Expression::{List, Name};
        match (function, operands) {
            ("&&" | "||", _) => {
                let (yes, no): (Vec<_>, Vec<_>) =
                    operands.iter().map(|own| self.truth(own)).map(|own| (own.yes, own.no)).unzip();
                match function {
                    "&&" => Truth { yes: Formula::all(yes), no: Formula::any(no) },
                    _ => Truth { yes: Formula::any(yes), no: Formula::all(no) },
                }
            }
            ("!", [only]) => self.truth(only).negated(),
            ("!=", _) => self.call("==", operands).negated(),
            ("==", [name @ Name(_), value] | [value, name @ Name(_)]) => {
                self.equals(name, std::slice::from_ref(value))
            }
            ("in", [name, List(values)]) => self.equals(name, values),
            ("in", [Expression::Text(item), Name(steps)]) => self.holds_item(steps, item),
            ("has", [Name(steps)]) => {
                Truth::where_defined(self.parent_is_there(steps), self.is_there(steps))
            }
            ("exists", [Name(steps), Name(variable), Expression::Call(function, operands)]) => {
                match (kind_of(function), operands.as_slice()) {
                    (Some(kind), [Name(own), Expression::Text(text)]) if own == variable => {
                        let text = Text::new(kind, &anchored(kind, text), self.at);
                        self.of_claim(steps, |claim| text.claim(&claim.of_array()))
                    }
                    _ => self.unknown(),
                }
            }
            (_, [Name(steps), Expression::Text(text)]) => match kind_of(function) {
                Some(kind) => self.matches(steps, kind, &anchored(kind, text)),
                None => self.unknown(),
            },
            _ => self.unknown(),
        }
    }

    fn equals(&self, name: &Expression, values: &[Expression]) -> Truth {
        let Expression::Name(steps) = name else { return self.unknown() };
        let each = values.iter().map(|value| match value {
            Expression::Text(text) => self.matches(steps, Match::Exact, text),
            Expression::Literal(number) if steps == &["destination", "port"] => {
                Truth::where_defined(
                    true.into(),
                    Formula::any(number.parse().ok().map(|own| Request::Port(own).into())),
                )
            }
            Expression::Literal(literal) => self.of_claim(steps, |claim| {
                claim.compared(Comparison::EqualsLiteral, [literal]).into()
            }),
            _ => self.unknown(),
        });
        let (yes, no): (Vec<_>, Vec<_>) = each.map(|own| (own.yes, own.no)).unzip();
        Truth { yes: Formula::any(yes), no: Formula::all(no) }
    }

    fn matches(&self, steps: &[String], kind: Match, written: &str) -> Truth {
        let text = Text::new(kind, written, self.at);
        let holds = match words(steps).as_slice() {
            ["request", "url_path"] => text.path(),
            ["request", "path"] => text.path_with_query(),
            ["request", "method"] => text.method(),
            ["request", "host"] => text.host(),
            ["request", "headers", name] => {
                return Truth::where_defined(
                    self.is_there(steps),
                    self.context.header(name, Some(&text), self.at),
                );
            }
            ["request" | "source" | "destination" | "connection", ..] => {
                Formula::foreign(self.at, &steps.join("."))
            }
            _ => return self.of_claim(steps, |claim| text.claim(&claim.of_string())),
        };
        Truth::where_defined(true.into(), holds)
    }

    /// `in` finds a list's item, or a map's key.
    fn holds_item(&self, steps: &[String], item: &str) -> Truth {
        let inside = [steps, &[item.to_owned()]].concat();
        if matches!(
            words(steps).as_slice(),
            ["request", "headers"]
                | ["metadata", "filter_metadata", _]
                | ["metadata", "filter_metadata", _, _]
        ) {
            return Truth::where_defined(self.parent_is_there(&inside), self.is_there(&inside));
        }
        self.of_claim(steps, |claim| {
            Claim { shape: Shape::Array, ..claim }.compared(Comparison::Equals, [item]).into()
        })
    }

    fn of_claim(&self, steps: &[String], test: impl Fn(Claim) -> Formula) -> Truth {
        match words(steps).as_slice() {
            ["metadata", "filter_metadata", filter, path @ ..] if path.len() > 1 => {
                Truth::where_defined(
                    self.is_there(steps),
                    self.context.metadata(filter, path, self.at, test),
                )
            }
            _ => self.unknown(),
        }
    }

    fn is_there(&self, steps: &[String]) -> Formula {
        match words(steps).as_slice() {
            ["request", "headers"] => true.into(),
            ["request", "headers", name] => self.context.header(name, None, self.at),
            ["metadata", "filter_metadata", filter, path @ ..] => {
                self.context.metadata(filter, path, self.at, |claim| claim.is_there(self.at))
            }
            _ => self.unknown().yes,
        }
    }

    fn parent_is_there(&self, steps: &[String]) -> Formula {
        self.is_there(steps.split_last().map_or(&[], |(_, parent)| parent))
    }
}

fn words(steps: &[String]) -> Vec<&str> {
    steps.iter().map(String::as_str).collect()
}

fn kind_of(function: &str) -> Option<Match> {
    match function {
        "==" => Some(Match::Exact),
        "startsWith" => Some(Match::Prefix),
        "endsWith" => Some(Match::Suffix),
        "contains" => Some(Match::Contains),
        "matches" => Some(Match::Regex),
        _ => None,
    }
}

/// `matches` searches, where Envoy's other expressions must match the whole text.
fn anchored(kind: Match, text: &str) -> String {
    if matches!(kind, Match::Regex) { Text::searching(text) } else { text.to_owned() }
}
