//! The part of CEL's grammar that rules on a request use. Arithmetic and `?:` are not in it.

use std::iter::Peekable;
use std::str::Chars;

use crate::cli::import::files::Doc;

/// Nesting in an expression. Reading and translating it recurse.
const DEPTH: usize = 48;

#[derive(Clone, PartialEq)]
pub enum Expression {
    Text(String),
    /// A number or a boolean.
    Literal(String),
    List(Vec<Expression>),
    /// A variable and the fields or keys after it.
    Name(Vec<String>),
    /// A function or an operator. A method's receiver is the first operand.
    Call(String, Vec<Expression>),
}

impl Expression {
    pub fn parse(text: &str) -> Option<Expression> {
        let mut parser = Parser { tokens: tokens(text)?.into_iter().peekable(), depth: 0 };
        parser.expression().filter(|_| parser.tokens.next().is_none())
    }

    /// Reads the parsed form that Envoy's own configuration has.
    pub fn of_tree(tree: &Doc) -> Option<Expression> {
        let all = |trees: &[Doc]| trees.iter().map(Expression::of_tree).collect::<Option<Vec<_>>>();
        match tree.one_of(&["const_expr", "ident_expr", "select_expr", "list_expr", "call_expr"])? {
            ("const_expr", own) => {
                match own.one_of(&["string_value", "bool_value", "int64_value"])? {
                    ("string_value", text) => Some(Expression::Text(text.scalar()?.to_owned())),
                    (_, literal) => Some(Expression::Literal(literal.scalar()?.to_owned())),
                }
            }
            ("ident_expr", own) => Some(Expression::Name(vec![own.text("name")?.to_owned()])),
            ("select_expr", own) => {
                let field = Expression::of_tree(own.get("operand")?)?.field(own.text("field")?)?;
                Some(if own.is_on("test_only") {
                    Expression::call("has", vec![field])
                } else {
                    field
                })
            }
            ("list_expr", own) => Some(Expression::List(all(own.items("elements"))?)),
            (_, own) => {
                let operands = [all(own.items("target"))?, all(own.items("args"))?].concat();
                match (own.text("function")?.trim_matches(['_', '@']), operands.as_slice()) {
                    ("[_]", [map, Expression::Text(key)]) => map.clone().field(key),
                    (function, _) => Some(Expression::call(function, operands)),
                }
            }
        }
    }

    fn call(function: &str, operands: Vec<Expression>) -> Expression {
        Expression::Call(function.to_owned(), operands)
    }

    fn field(self, name: &str) -> Option<Expression> {
        let Expression::Name(mut steps) = self else { return None };
        steps.push(name.to_owned());
        Some(Expression::Name(steps))
    }
}

#[derive(PartialEq)]
enum Token {
    Text(String),
    Word(String),
    Sign(String),
}

fn tokens(text: &str) -> Option<Vec<Token>> {
    let (mut letters, mut all) = (text.chars().peekable(), Vec::new());
    let is_word = |letter: &char| letter.is_ascii_alphanumeric() || *letter == '_';
    while let Some(first) = letters.next() {
        let token = match first {
            _ if first.is_whitespace() => continue,
            '/' if letters.next_if_eq(&'/').is_some() => {
                letters.find(|&letter| letter == '\n');
                continue;
            }
            '"' | '\'' => Token::Text(string(&mut letters, first, false)?),
            'r' | 'R' if matches!(letters.peek(), Some('"' | '\'')) => {
                let quote = letters.next()?;
                Token::Text(string(&mut letters, quote, true)?)
            }
            _ if is_word(&first) => Token::Word(
                [first]
                    .into_iter()
                    .chain(std::iter::from_fn(|| letters.next_if(is_word)))
                    .collect(),
            ),
            _ => {
                let second = letters.next_if(|&next| {
                    matches!((first, next), ('&', '&') | ('|', '|') | ('=' | '!' | '<' | '>', '='))
                });
                Token::Sign([first].into_iter().chain(second).collect())
            }
        };
        all.push(token);
    }
    Some(all)
}

fn string(letters: &mut Peekable<Chars<'_>>, quote: char, is_raw: bool) -> Option<String> {
    let mut text = String::new();
    loop {
        match letters.next()? {
            letter if letter == quote => return Some(text),
            '\\' if !is_raw => {
                text.push(letters.next().filter(|letter| "\\\"'`?".contains(*letter))?)
            }
            letter => text.push(letter),
        }
    }
}

struct Parser {
    tokens: Peekable<std::vec::IntoIter<Token>>,
    depth: usize,
}

impl Parser {
    fn takes(&mut self, sign: &str) -> bool {
        self.tokens
            .next_if(|token| matches!(token, Token::Sign(own) | Token::Word(own) if own == sign))
            .is_some()
    }

    fn nested(
        &mut self,
        read: impl FnOnce(&mut Parser) -> Option<Expression>,
    ) -> Option<Expression> {
        self.depth += 1;
        let expression = if self.depth <= DEPTH { read(self) } else { None };
        self.depth -= 1;
        expression
    }

    fn expression(&mut self) -> Option<Expression> {
        self.nested(|parser| parser.chain("||", |parser| parser.chain("&&", Parser::relation)))
    }

    fn chain(
        &mut self,
        sign: &str,
        read: fn(&mut Parser) -> Option<Expression>,
    ) -> Option<Expression> {
        let mut operands = vec![read(self)?];
        while self.takes(sign) {
            operands.push(read(self)?);
        }
        if operands.len() == 1 { operands.pop() } else { Some(Expression::call(sign, operands)) }
    }

    fn relation(&mut self) -> Option<Expression> {
        let left = self.unary()?;
        match ["==", "!=", "in", "<", "<=", ">", ">="].into_iter().find(|sign| self.takes(sign)) {
            Some(sign) => Some(Expression::call(sign, vec![left, self.unary()?])),
            None => Some(left),
        }
    }

    fn unary(&mut self) -> Option<Expression> {
        if self.takes("!") {
            return Some(Expression::call("!", vec![self.nested(Parser::unary)?]));
        }
        let mut value = self.primary()?;
        for _ in 0..DEPTH {
            if self.takes("[") {
                let Expression::Text(key) = self.expression().filter(|_| self.takes("]"))? else {
                    return None;
                };
                value = value.field(&key)?;
            } else if self.takes(".") {
                let Token::Word(name) = self.tokens.next()? else { return None };
                value = match self.takes("(") {
                    true => Expression::Call(name, [vec![value], self.list(")")?].concat()),
                    false => value.field(&name)?,
                };
            } else {
                return Some(value);
            }
        }
        None
    }

    fn primary(&mut self) -> Option<Expression> {
        match self.tokens.next()? {
            Token::Text(text) => Some(Expression::Text(text)),
            Token::Word(word)
                if word == "true" || word == "false" || word.parse::<u32>().is_ok() =>
            {
                Some(Expression::Literal(word))
            }
            Token::Word(word) if self.takes("(") => Some(Expression::Call(word, self.list(")")?)),
            Token::Word(word) => Some(Expression::Name(vec![word])),
            Token::Sign(sign) if sign == "(" => self.expression().filter(|_| self.takes(")")),
            Token::Sign(sign) if sign == "[" => Some(Expression::List(self.list("]")?)),
            Token::Sign(_) => None,
        }
    }

    fn list(&mut self, end: &str) -> Option<Vec<Expression>> {
        let mut items = Vec::new();
        while !self.takes(end) {
            items.push(self.expression()?);
            if !self.takes(",") {
                return self.takes(end).then_some(items);
            }
        }
        Some(items)
    }
}
