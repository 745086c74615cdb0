//! What evaluation needs beside the model: names, and a record of what it has used.

use std::cell::{Cell, RefCell, RefMut};
use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use crate::diagnostics::Span;
use crate::lang::{Result, limits};
use crate::model::expr::Binary;
use crate::model::graph::Searches;
use crate::model::table::{Atom, Key, write_indexed};
use crate::model::{Builder, Expr, FamilyId, ParameterId, PopulationId, PopulationModel};

/// How many operations of the text have their last result kept.
const RECENT: usize = 64;

/// What the expression that is being evaluated may hold, beyond counts.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Permit {
    #[default]
    Nothing,
    RandomAmounts,
    /// `fired`, `incidence` and `peak`.
    History,
}

#[derive(Default)]
pub struct Context {
    pub parameters: FxHashMap<String, ParameterId>,
    pub tables: FxHashMap<String, u32>,
    pub named: FxHashMap<String, u32>,
    pub families: FxHashMap<String, FamilyId>,
    /// By their names in output, which the model holds.
    populations: HashTable<PopulationId>,
    /// For each family that has one member for each location and no other index: those members, in
    /// the order of the locations, each with the length of its name.
    pub by_location: FxHashMap<String, Vec<(PopulationId, u32)>>,
    /// Positions in the model's list of derived values.
    pub derived: FxHashMap<Arc<str>, usize>,
    /// Whether all populations are listed, so that counts can be read.
    pub has_counts: bool,
    /// Whether a state's name says that a single agent is in that state.
    pub has_agent: bool,
    /// The hidden parameter that stands for the time, if the model's text reads that.
    pub time: Option<ParameterId>,
    pub permit: Cell<Permit>,
    /// For each parameter, whether it can change in a run.
    pub varies: Vec<bool>,
    /// For each parameter, whether its value has been built into the model.
    pub shapes: Vec<Cell<bool>>,
    /// How many indices the model gives each table, where its text shows that.
    pub arities: FxHashMap<u32, usize>,
    /// Whether the model's text asks for the weight of an edge.
    pub reads_weights: bool,
    /// The keys that were asked of each table with a default.
    pub asked: RefCell<FxHashMap<u32, FxHashSet<Key>>>,
    searches: RefCell<Searches>,
    steps: Cell<usize>,
    /// Saves an allocation for each name that is looked up.
    label: RefCell<String>,
    recent: RefCell<Vec<Expr>>,
}

impl Context {
    /// The names of a model that is already built, in whichever language.
    pub fn of(model: &PopulationModel) -> Self {
        fn ids<T>(items: &[T], name: fn(&T) -> &String) -> FxHashMap<String, u32> {
            items.iter().map(name).cloned().zip(0..).collect()
        }
        let mut context = Self {
            parameters: ids(&model.parameters, |parameter| &parameter.name),
            tables: ids(&model.tables, |table| &table.name),
            named: ids(&model.named, |named| &named.name),
            families: ids(&model.families, |family| &family.name),
            populations: HashTable::with_capacity(model.populations.len()),
            derived: model
                .derived
                .iter()
                .map(|d| Arc::clone(&d.observable.name))
                .zip(0..)
                .collect(),
            has_counts: true,
            varies: model.varying(),
            shapes: model.parameters.iter().map(|p| Cell::new(p.shapes_model)).collect(),
            ..Self::default()
        };
        (0..model.populations.len()).for_each(|id| context.index(model, id as PopulationId));
        context
    }

    /// Makes a population known by its name, in place of any earlier one of that name.
    pub fn index(&mut self, model: &PopulationModel, id: PopulationId) {
        let name = |&id: &PopulationId| model.populations[id as usize].name.as_bytes();
        let hash = |id: &PopulationId| FxBuildHasher.hash_one(name(id));
        self.populations.entry(hash(&id), |other| name(other) == name(&id), hash).insert(id);
    }

    /// The one with this name in output.
    pub fn population(&self, model: &PopulationModel, name: &str) -> Option<PopulationId> {
        let is_it = |&id: &PopulationId| model.populations[id as usize].name == name;
        self.populations.find(FxBuildHasher.hash_one(name.as_bytes()), is_it).copied()
    }

    /// A name with its indices. It has to be dropped before the next is asked for.
    pub fn label(&self, name: &str, key: &[Atom], brackets: [char; 2]) -> RefMut<'_, String> {
        let mut label = self.label.borrow_mut();
        write_indexed(&mut label, name, key, brackets);
        label
    }

    /// The operation that the text has at `span`. While its operands stay the same, as those of
    /// `k * #S(l)` do in a loop over neighbours, all turns share one node.
    pub fn binary(&self, op: Binary, left: Expr, right: Expr, span: &Span) -> Expr {
        let recent = &mut *self.recent.borrow_mut();
        if recent.is_empty() {
            recent.resize(RECENT, Expr::ZERO);
        }
        let last = &mut recent[FxBuildHasher.hash_one(span.bytes()) as usize % RECENT];
        let is_repeated = matches!(last, Expr::Binary(last_op, sides)
            if *last_op == op && sides[0].is_same(&left) && sides[1].is_same(&right));
        if !is_repeated {
            *last = Expr::binary(op, left, right);
        }
        last.clone()
    }

    /// The formula of a derived species, or else of a derived parameter.
    pub fn formula<'m>(
        &self,
        model: &'m PopulationModel,
        name: &str,
        of_species: bool,
    ) -> Option<&'m Expr> {
        let derived = &model.derived[*self.derived.get(name)?];
        (derived.is_species == of_species).then_some(&derived.observable.value)
    }

    /// For a model that reads the time, first at `span`.
    pub fn add_time(&mut self, model: &mut Builder, span: &Span) -> ParameterId {
        let id = model.add_parameter("time", span, Expr::Time);
        model.parameters[id as usize].hidden = true;
        self.varies.push(true);
        self.shapes.push(false.into());
        *self.time.insert(id)
    }

    pub fn permitting<T>(&self, permit: Permit, evaluate: impl FnOnce() -> T) -> T {
        let before = self.permit.replace(permit);
        (evaluate(), self.permit.set(before)).0
    }

    /// Whether a table or a `let` has this name, and so hides a built-in function.
    pub fn is_callable(&self, name: &str) -> bool {
        self.tables.contains_key(name) || self.named.contains_key(name)
    }

    /// Whether a parameter or a `let` has this name.
    pub fn is_defined(&self, name: &str) -> bool {
        self.parameters.contains_key(name) || self.named.contains_key(name)
    }

    pub fn has_count(&self, model: &PopulationModel, name: &str) -> bool {
        self.families.contains_key(name) || self.formula(model, name, true).is_some()
    }

    /// Whether this name, without `#`, says that the single agent is in that state.
    pub fn is_proposition(&self, model: &PopulationModel, name: &str) -> bool {
        self.has_agent && self.has_count(model, name) && !self.parameters.contains_key(name)
    }

    /// Marks the parameters whose values evaluation has built into the model.
    pub fn mark_shaping(&self, model: &mut PopulationModel) {
        for (parameter, mark) in model.parameters.iter_mut().zip(&self.shapes) {
            parameter.shapes_model = mark.get();
        }
    }

    /// Counts work against the limit, before it is done where that is possible.
    #[inline]
    pub fn spend(&self, steps: usize, span: &Span) -> Result<()> {
        self.steps.set(self.steps.get().saturating_add(steps));
        limits::check(self.steps.get(), limits::STEPS, "steps of unrolling", span)
    }

    /// Asks the space a question, and pays for the search.
    pub fn search<T>(&self, span: &Span, ask: impl FnOnce(&mut Searches) -> T) -> Result<T> {
        let searches = &mut self.searches.borrow_mut();
        let answer = ask(searches);
        self.spend(std::mem::take(&mut searches.steps), span).map(|()| answer)
    }
}
