//! Parameters, tables, named expressions and the space, each defined after those that it reads.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Lowering;
use super::value::Scope;
use crate::diagnostics::{Diagnostic, Source, Span};
use crate::lang::Folder;
use crate::lang::tree::{Data, Definition, Layout, Name, Node, Parameter, Statement};
use crate::lang::{Result, data, limits, settings, text};
use crate::model::builder::check_finite;
use crate::model::space::{Shape, Space};
use crate::model::table::{Atom, Keys, Table};
use crate::model::{Expr, ParameterId, parameters_in, toposort};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Declared {
    Parameter(ParameterId),
    Table(u32),
    Named(u32),
    Space,
}

pub struct Constant<'t> {
    pub declared: Declared,
    /// As messages call it.
    pub what: String,
    pub span: &'t Span,
    pub statement: &'t Statement,
    pub reads: Vec<Declared>,
    /// Whether its own text has a count.
    pub reads_counts: bool,
}

impl<'t> Lowering<'t> {
    /// Gives, in order, the named expressions that have to wait for the populations.
    pub(super) fn define_constants<'c>(
        &mut self,
        constants: &'c [Constant<'t>],
        folder: Folder,
        settings: &[(String, f64)],
    ) -> Vec<&'c Constant<'t>> {
        let overrides = self.overrides(settings);
        let (mut waiting, mut waits) = (Vec::new(), FxHashSet::default());
        let outcome = in_order(constants).and_then(|order| {
            order.into_iter().try_for_each(|constant| {
                match (constant.declared, constant.statement) {
                    (Declared::Parameter(id), Statement::Parameter(parameter)) => self
                        .define_parameter(id as usize, parameter, overrides[id as usize], folder),
                    (Declared::Table(id), Statement::Data(data)) => {
                        self.table(data, folder).map(|table| self.model.tables[id as usize] = table)
                    }
                    (Declared::Named(id), Statement::Let(head, node)) => {
                        if !constant.reads_counts
                            && !constant.reads.iter().any(|it| waits.contains(it))
                        {
                            return self.define_named(id, head, node);
                        }
                        waits.insert(constant.declared);
                        waiting.push(constant);
                        Ok(())
                    }
                    (_, Statement::Space(layout, span)) => self
                        .space(layout, span, folder)
                        .map(|s| self.model.space = Some(Arc::new(s))),
                    _ => unreachable!("only these statements declare constants"),
                }
            })
        });
        self.errors.extend(outcome.err());
        waiting
    }

    pub(super) fn define_with_counts(&mut self, waiting: &[&Constant<'t>]) {
        let outcome = waiting.iter().try_for_each(|it| match (it.declared, it.statement) {
            (Declared::Named(id), Statement::Let(head, node)) => self.define_named(id, head, node),
            _ => unreachable!("only these wait"),
        });
        self.errors.extend(outcome.err());
    }

    /// The caller's value for each parameter. Of two, the later counts.
    fn overrides(&mut self, settings: &[(String, f64)]) -> Vec<Option<f64>> {
        let mut overrides = vec![None; self.model.parameters.len()];
        for (name, value) in settings {
            match self.context.parameters.get(name) {
                Some(&id) => match settings::finite(name, *value) {
                    Ok(value) => overrides[id as usize] = Some(value),
                    Err(error) => self.errors.push(error),
                },
                None => self.errors.push(self.unknown_parameter(name)),
            }
        }
        overrides
    }

    fn unknown_parameter(&self, name: &str) -> Diagnostic {
        let names: Vec<_> =
            self.model.parameters.iter().filter(|p| !p.hidden).map(|p| &*p.name).collect();
        let help = if self.context.named.contains_key(name) {
            Some(format!("`{name}` is a `let`, which cannot be set: make it a `param`"))
        } else {
            (self.context.families.contains_key(name)).then(|| {
                format!("`{name}` is a population: define its initial count by a parameter")
            })
        };
        settings::unknown(name, &names, help)
    }

    fn define_parameter(
        &mut self,
        id: usize,
        parameter: &Parameter,
        set: Option<f64>,
        folder: Folder,
    ) -> Result<()> {
        let (definition, schedule) = match (set, &parameter.definition) {
            (Some(value), _) => (Expr::number(value), None),
            (None, Definition::Constant(node)) => (self.finite(&parameter.name, node)?, None),
            (None, Definition::Schedule { is_linear, steps, period }) => {
                let (name, period) = (&parameter.name, period.as_ref());
                let schedule = self.schedule(name, *is_linear, (steps, period), folder)?;
                (schedule.at_start(&name.span), Some(schedule))
            }
        };
        self.context.varies[id] |= schedule.is_some()
            || parameters_in(&definition).into_iter().any(|other| self.context.varies[other]);
        self.model.define_parameter(id, definition);
        self.model.parameters[id].schedule = schedule;
        Ok(())
    }

    pub(super) fn finite(&self, name: &Name, node: &Node) -> Result<Expr> {
        let expr = self.evaluator().number(node, &mut Scope::new())?;
        if let Some(value) = self.evaluator().current(&expr) {
            check_finite(&format!("`{}`", name.text), value, &node.span)?;
        }
        Ok(expr)
    }

    pub(super) fn file(&mut self, file: &Name, folder: Folder) -> Result<Arc<Source>> {
        // Models written on Windows separate folders with a backslash.
        let path = folder.path.join(file.text.replace('\\', "/"));
        let name = path.display().to_string();
        if let Some(source) = self.sources[1..].iter().find(|source| source.name == name) {
            return Ok(Arc::clone(source));
        }
        let source = match folder.given.iter().find(|source| source.name == name) {
            Some(source) => Arc::clone(source),
            None => text::read(&path, limits::DATA_BYTES).map_err(|error| error.at(&file.span))?,
        };
        self.sources.push(Arc::clone(&source));
        Ok(source)
    }

    fn table(&mut self, declaration: &Data, folder: Folder) -> Result<Table> {
        let source = self.file(&declaration.file, folder)?;
        let arity = self.context.arities.get(&self.context.tables[&declaration.name.text]);
        let mut table = match declaration.is_matrix {
            true => data::matrix(&declaration.name.text, &source, &mut self.warnings)?,
            false => data::table(declaration, arity.copied(), &source, &mut self.warnings)?,
        };
        if let Some(node) = &declaration.default {
            table.default = Some(self.evaluator().fixed(node, &mut Scope::new())?);
        }
        Ok(table)
    }

    fn space(&mut self, layout: &Layout, span: &Span, folder: Folder) -> Result<Space> {
        let size = |node: &Node| {
            let (evaluator, most) = (self.evaluator(), limits::LOCATIONS);
            let size = evaluator.fixed(node, &mut Scope::new())?;
            limits::check(size as usize, most, "locations", &node.span)?;
            let size = evaluator.whole("this size", [1.0, most as f64], node, &mut Scope::new());
            size.map(|size| size as u32)
        };
        match layout {
            Layout::Ring(node) => Ok(Space::numbered(Shape::Ring, size(node)?)),
            Layout::Line(node) => Ok(Space::numbered(Shape::Line, size(node)?)),
            Layout::Grid(width, height) => {
                let (width, height) = (size(width)?, size(height)?);
                let cells = width.saturating_mul(height) as usize;
                limits::check(cells, limits::LOCATIONS, "locations", span)?;
                Ok(Space::grid(width, height))
            }
            Layout::Points(file) => data::points(&self.file(file, folder)?),
            Layout::Graph(file, direction) => {
                let source = self.file(file, folder)?;
                data::graph(&source, *direction, self.context.reads_weights, &mut self.warnings)
            }
            Layout::Listed(points) => {
                let points: Vec<_> = points.iter().map(|point| point.map(f64::from)).collect();
                let keys = Keys::of(points.iter().map(|point| point.map(Atom::number)));
                Ok(Space::new(Shape::Plane(points), keys))
            }
        }
    }
}

fn in_order<'c, 't>(constants: &'c [Constant<'t>]) -> Result<Vec<&'c Constant<'t>>> {
    let positions: FxHashMap<_, _> = constants.iter().map(|c| c.declared).zip(0..).collect();
    let reads = |constant: &Constant| constant.reads.iter().map(|read| positions[read]).collect();
    let reads: Vec<_> = constants.iter().map(reads).collect();
    let describe = |at: usize| (constants[at].what.clone(), constants[at].span.clone());
    Ok(toposort::after_reads(&reads, describe)?.into_iter().map(|at| &constants[at]).collect())
}
