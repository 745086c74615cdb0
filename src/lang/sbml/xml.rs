//! XML elements that know their place in the file.

use std::ops::Range;
use std::sync::Arc;

use roxmltree::{Attribute, Document, Node};

use super::invalid;
use crate::diagnostics::{Code, Diagnostic, Source, Span};
use crate::lang::Result;

/// The text is already decoded, so an encoding in its declaration is ignored.
pub fn parse(source: &Arc<Source>) -> Result<Document<'_>> {
    // XML forbids the blank lines before a declaration that pasting leaves.
    let text = source.text.trim_start();
    Document::parse(text).map_err(|error| {
        use roxmltree::Error::{DtdDetected, UnclosedRootNode, UnexpectedEndOfStream};
        let (at, help) = match error {
            DtdDetected => {
                (text.find("<!DOCTYPE").unwrap_or(0), "SBML has no `DOCTYPE`: remove it")
            }
            UnclosedRootNode | UnexpectedEndOfStream => {
                (text.trim_end().len(), "the file is cut short: export or download it again")
            }
            _ => (offset(text, error.pos()), "correct it here, or export the model again"),
        };
        let at = at + source.text.len() - text.len();
        let cause = error.to_string().replace(&format!(" at {}", error.pos()), "");
        Diagnostic::new(Code::Syntax, format!("cannot read this as XML: {cause}"))
            .at(&Span::new(source, at..at))
            .with_help(help)
    })
}

fn offset(text: &str, place: roxmltree::TextPos) -> usize {
    let lines = text.split_inclusive('\n').take((place.row as usize).saturating_sub(1));
    let line: usize = lines.map(str::len).sum();
    let before = text[line..].chars().take((place.col as usize).saturating_sub(1));
    line + before.map(char::len_utf8).sum::<usize>()
}

#[derive(Clone, Copy)]
pub struct Element<'d> {
    pub node: Node<'d, 'd>,
    source: &'d Arc<Source>,
}

impl<'d> Element<'d> {
    pub fn root(tree: &'d Document<'d>, source: &'d Arc<Source>) -> Self {
        Self { node: tree.root_element(), source }
    }

    pub fn name(self) -> &'d str {
        self.node.tag_name().name()
    }

    pub fn namespace(self) -> Option<&'d str> {
        self.node.tag_name().namespace()
    }

    /// As messages call it: its tag, with its id or that of what it sets.
    pub fn describe(self) -> String {
        let id = ["variable", "symbol", "id"].into_iter().find_map(|name| self.attribute(name));
        format!("`<{}>`{}", self.name(), id.map_or(String::new(), |id| format!(" of `{id}`")))
    }

    pub fn place(self, bytes: Range<usize>) -> Span {
        let skipped = self.source.text.len() - self.node.document().input_text().len();
        Span::new(self.source, bytes.start + skipped..bytes.end + skipped)
    }

    /// The opening tag.
    pub fn span(self) -> Span {
        let Range { start, end } = self.node.range();
        let length = self.node.document().input_text()[start..end].find('>');
        self.place(start..length.map_or(end, |length| start + length + 1))
    }

    /// An attribute, or the opening tag that lacks it.
    pub fn span_of(self, name: &str) -> Span {
        self.find(name).map_or_else(|| self.span(), |attribute| self.place(attribute.range()))
    }

    pub fn children(self) -> impl DoubleEndedIterator<Item = Element<'d>> {
        self.node.children().filter(Node::is_element).map(move |node| Self { node, ..self })
    }

    pub fn descendants(self) -> impl Iterator<Item = Element<'d>> {
        self.node.descendants().filter(Node::is_element).map(move |node| Self { node, ..self })
    }

    /// A package's element of the same name is not meant.
    pub fn child(self, name: &str) -> Option<Self> {
        self.children().find(|child| child.name() == name && child.namespace() == self.namespace())
    }

    /// The members of the list of this name.
    pub fn list(self, name: &str) -> impl Iterator<Item = Element<'d>> + use<'d> {
        let members = self.child(name).into_iter().flat_map(Self::children);
        members.filter(move |member| member.namespace() == self.namespace() && !member.is_remark())
    }

    pub fn is_remark(self) -> bool {
        matches!(self.name(), "notes" | "annotation")
    }

    /// The formula in its `<math>`.
    pub fn math(self) -> Option<Self> {
        self.children().find(|child| child.name() == "math")?.children().next()
    }

    /// Its text, in the pieces that child elements such as `<sep/>` cut it into.
    pub fn texts(self) -> Vec<String> {
        let mut pieces = vec![String::new()];
        for child in self.node.children() {
            match pieces.last_mut() {
                Some(last) if child.is_text() => last.push_str(child.text().unwrap_or_default()),
                _ if child.is_element() => pieces.push(String::new()),
                _ => {}
            }
        }
        pieces.iter().map(|piece| piece.trim().to_owned()).collect()
    }

    pub fn text(self) -> String {
        self.texts().join(" ")
    }

    fn find(self, name: &str) -> Option<Attribute<'d, 'd>> {
        let is_own = |namespace: Option<&str>| namespace.is_none() || namespace == self.namespace();
        self.node.attributes().find(|found| found.name() == name && is_own(found.namespace()))
    }

    pub fn attribute(self, name: &str) -> Option<&'d str> {
        self.find(name).map(|attribute| attribute.value().trim())
    }

    pub fn required(self, name: &str) -> Result<&'d str> {
        self.attribute(name).filter(|value| !value.is_empty()).ok_or_else(|| {
            let message = format!("{} has no `{name}`", self.describe());
            invalid(message, &self.span(), "add the attribute: SBML requires it here")
        })
    }

    pub fn flag(self, name: &str, default: bool) -> Result<bool> {
        match self.attribute(name) {
            None => Ok(default),
            Some("true" | "1") => Ok(true),
            Some("false" | "0") => Ok(false),
            Some(text) => Err(self.malformed(name, text, "write `true` or `false`")),
        }
    }

    /// `NaN` is how exporters write that there is no value.
    pub fn number(self, name: &str) -> Result<Option<f64>> {
        let Some(text) = self.attribute(name) else { return Ok(None) };
        match text.parse::<f64>() {
            Ok(value) => Ok((!value.is_nan()).then_some(value)),
            Err(_) => Err(self.malformed(name, text, "write a number such as `0.5` or `1e-3`")),
        }
    }

    fn malformed(self, name: &str, text: &str, help: &str) -> Diagnostic {
        invalid(format!("`{name}` cannot be `{text}`"), &self.span_of(name), help)
    }
}
