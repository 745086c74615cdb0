//! From text to the syntax tree. The two grammars share their tokens and their precedences.

mod expected;
mod expression;
mod java;
mod paloma;
mod plm;
mod property;

use std::ops::Range;
use std::sync::Arc;

use pest::Parser;

use super::property_tree::Query;
use super::tree::{Cast, Name, Node};
use super::{Result, limits};
use crate::diagnostics::{Source, Span};
pub use expected::{either, token_at};
pub use paloma::paloma;
pub use plm::plm;
pub use property::properties;

#[derive(pest_derive::Parser)]
#[grammar = "lang/parse/tokens.pest"]
#[grammar = "lang/parse/plm.pest"]
#[grammar = "lang/parse/paloma.pest"]
#[grammar = "lang/parse/property.pest"]
struct Grammar;

type Pair<'i> = pest::iterators::Pair<'i, Rule>;

/// One `.plm` expression that fills the text.
pub fn expression(source: &Arc<Source>) -> Result<Node> {
    let mut builder = Builder::new(source);
    builder.expression(Parts::parse(Rule::request, source)?.take_one())
}

/// Whether a `.plm` file could have this for a name.
pub fn is_name(text: &str) -> bool {
    Grammar::parse(Rule::name, text).is_ok_and(|pairs| pairs.as_str() == text)
}

/// The children of a rule, without punctuation and keywords.
struct Parts<'i>(std::iter::Peekable<pest::iterators::Pairs<'i, Rule>>);

impl<'i> Parts<'i> {
    fn parse(rule: Rule, source: &'i Arc<Source>) -> Result<Self> {
        limits::check_tokens(source)?;
        match Grammar::parse(rule, &source.text) {
            Ok(pairs) => Ok(Self(pairs.peekable())),
            Err(error) => Err(expected::diagnose(&error, source)),
        }
    }

    fn of(pair: Pair<'i>) -> Self {
        Self(pair.into_inner().peekable())
    }

    fn skip_tokens(&mut self) {
        let is_token = |rule| rule == Rule::EOI || expected::spelling(rule).is_some();
        while self.0.next_if(|pair| is_token(pair.as_rule())).is_some() {}
    }

    fn take_one(&mut self) -> Pair<'i> {
        self.next().expect("the grammar requires this part")
    }

    fn take_if(&mut self, rule: Rule) -> Option<Pair<'i>> {
        self.skip_tokens();
        self.0.next_if(|pair| pair.as_rule() == rule)
    }

    /// The mark that opens a prefix: whether it sends, and how the message travels.
    fn take_mark(&mut self) -> Option<(bool, Cast)> {
        let marks = [Rule::sends, Rule::hears, Rule::is_chosen];
        let mark = marks.into_iter().find_map(|rule| self.take_if(rule))?;
        let cast = if mark.as_str().len() == 2 { Cast::Unicast } else { Cast::Broadcast };
        Some((mark.as_rule() == Rule::sends, cast))
    }
}

impl<'i> Iterator for Parts<'i> {
    type Item = Pair<'i>;

    fn next(&mut self) -> Option<Pair<'i>> {
        self.skip_tokens();
        self.0.next()
    }
}

/// Turns pest's pairs into the tree.
struct Builder<'s> {
    source: &'s Arc<Source>,
    depth: usize,
    /// Those of the property that is being read, inner ones first.
    queries: Vec<Query>,
}

impl<'s> Builder<'s> {
    fn new(source: &'s Arc<Source>) -> Self {
        Self { source, depth: 0, queries: Vec::new() }
    }

    fn bytes(&self, bytes: Range<usize>) -> Span {
        Span::new(self.source, bytes)
    }

    /// Ends at the last token, where pest would include the blanks before an absent option.
    fn span(&self, pair: &Pair) -> Span {
        let mut last = pair.clone();
        while let Some(inner) = last.clone().into_inner().next_back() {
            last = inner;
        }
        self.bytes(pair.as_span().start()..last.as_span().end())
    }

    fn joined(&self, first: &Span, last: &Span) -> Span {
        self.bytes(first.bytes().start..last.bytes().end)
    }

    fn name(&self, pair: &Pair) -> Name {
        Name { text: pair.as_str().to_owned(), span: self.span(pair) }
    }

    /// Builds something `levels` deeper in the tree.
    fn nested<T>(
        &mut self,
        levels: usize,
        span: &Span,
        build: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.depth + levels > limits::DEPTH {
            return Err(limits::too_deep(span));
        }
        self.depth += levels;
        let built = build(self);
        self.depth -= levels;
        built
    }
}
