//! Gives an id to every parameter, table, `let` and family, so that the order of statements is free.

use super::constants::{Constant, Declared};
use super::{Context, Lowering};
use crate::diagnostics::{Code, Diagnostic};
use crate::lang::Result;
use crate::lang::tree::{Name, Statement};
use crate::model::Expr;
use crate::model::named::Named;
use crate::model::table::Table;

impl<'t> Lowering<'t> {
    /// Returns the parameters, the tables and the space, which are yet to be defined.
    pub(super) fn declare_names(&mut self) -> Vec<Constant<'t>> {
        let mut all = Declarations::default();
        self.declare(&self.tree.statements, false, &mut all);
        for constant in &all.constants {
            if let Statement::Let(head, _) = constant.statement {
                self.errors.extend(self.check_unshared(&head.name).err());
            }
        }
        all.constants
    }

    /// A `let` is read as a parameter or a table is, and observed as a population is.
    fn check_unshared(&self, Name { text, span }: &Name) -> Result<()> {
        let Context { parameters, tables, families, .. } = &self.context;
        let kinds = [(parameters, "a parameter"), (tables, "a table"), (families, "a population")];
        let Some((_, kind)) = kinds.iter().find(|kind| kind.0.contains_key(text)) else {
            return Ok(());
        };
        let error = Diagnostic::new(Code::Repeated, format!("`{text}` is also {kind}"));
        Err(error.at(span).with_help("rename one of them"))
    }

    fn declare(&mut self, statements: &'t [Statement], guarded: bool, all: &mut Declarations<'t>) {
        for statement in statements {
            let outcome = match statement {
                Statement::Guarded(_, body) => {
                    self.declare(body, true, all);
                    continue;
                }
                Statement::Species { head, .. } => self.declare_family(&head.name, false, all),
                Statement::Agent { head, .. } => self.declare_family(&head.name, true, all),
                _ => self.declare_constant(statement, guarded, all),
            };
            self.errors.extend(outcome.err());
        }
    }

    fn declare_family(
        &mut self,
        name: &Name,
        is_agent: bool,
        all: &mut Declarations,
    ) -> Result<()> {
        let Name { text, span } = name;
        let id = self.model.family(text, span);
        if self.context.families.insert(text.clone(), id).is_none() {
            all.is_agent.push(is_agent);
        }
        if all.is_agent[id as usize] == is_agent {
            return Ok(());
        }
        Err(Diagnostic::new(Code::Repeated, format!("`{text}` is both a species and an agent"))
            .at(span)
            .also(&self.model.families[id as usize].span, "first defined here")
            .with_help(format!("keep the agent, and give its count with `init {text} = ...;`")))
    }

    fn declare_constant(
        &mut self,
        statement: &'t Statement,
        guarded: bool,
        all: &mut Declarations<'t>,
    ) -> Result<()> {
        let Self { model, context, .. } = self;
        let (declared, what, span) = match statement {
            Statement::Parameter(parameter) => {
                let Name { text, span } = &parameter.name;
                let id = model.add_parameter(text, span, Expr::ZERO);
                context.parameters.insert(text.clone(), id);
                context.varies.push(false);
                context.shapes.push(false.into());
                (Declared::Parameter(id), format!("the parameter `{text}`"), span)
            }
            Statement::Data(data) => {
                let (Name { text, span }, id) = (&data.name, model.tables.len() as u32);
                context.tables.insert(text.clone(), id);
                model.tables.push(Table::new(text, 0, 0));
                (Declared::Table(id), format!("the table `{text}`"), span)
            }
            Statement::Let(head, _) => {
                let (Name { text, span }, id) = (&head.name, model.named.len() as u32);
                context.named.insert(text.clone(), id);
                model.named.push(Named { name: text.clone(), keys: None, values: Vec::new() });
                (Declared::Named(id), format!("the expression `{text}`"), span)
            }
            Statement::Space(_, span) => (Declared::Space, "the space".to_owned(), span),
            _ => return Ok(()),
        };
        if guarded {
            let help = match declared {
                Declared::Named(_) => "move it out, and give it indices: `let f(i in 1..9) = ...;`",
                _ => "move it out; values that differ by index go in a `data` table",
            };
            return Err(Diagnostic::new(Code::Misplaced, format!("{what} is under `for` or `if`"))
                .at(span)
                .with_help(help));
        }
        model.declare(&what, span)?;
        all.constants.push(Constant {
            declared,
            what,
            span,
            statement,
            reads: Vec::new(),
            reads_counts: false,
        });
        Ok(())
    }
}

#[derive(Default)]
struct Declarations<'t> {
    /// In the order of the text.
    constants: Vec<Constant<'t>>,
    /// For each family.
    is_agent: Vec<bool>,
}
