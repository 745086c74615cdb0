//! The tables as JSON, for `compile`. `docs/formats.md` describes the file.

use serde::Serializer;
use serde_json::{Value, json};

use super::{AgentMoves, Kernel, Program, Reactions, SlotChannels};
use crate::model::Expr;

const FORMAT_VERSION: u32 = 1;

fn shape(expr: &Expr) -> Value {
    let head = match expr {
        Expr::Number(number) => return json!(number.0),
        Expr::Parameter(id) => return json!(["coefficient", id]),
        Expr::Count(id) => return json!(["count", id]),
        Expr::Total(id) => return json!(["weighted_sum", id]),
        Expr::Lookup(id, _) => return json!(["level", id]),
        Expr::Unary(op, _) => op.name(),
        Expr::Binary(op, _) => op.name(),
        Expr::Sum(_) => "sum",
        Expr::If(_) => "if",
        Expr::Time | Expr::Call(_) => unreachable!("lowering leaves none in a formula"),
    };
    [json!(head)].into_iter().chain(expr.children().iter().map(shape)).collect()
}

pub(super) fn shapes<S: Serializer>(shapes: &[Expr], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(shapes.iter().map(shape))
}

impl Program {
    pub fn tables_json(&self, model_hash: &str) -> String {
        let populations = self.model.populations.iter().map(|population| &population.name);
        let actions = self.model.transitions.iter().map(|transition| &*transition.action);
        // Tables go straight to text, since a tree of values would be many times their size.
        let text =
            |table: serde_json::Result<String>| table.expect("tables hold numbers and lists");
        // Every key is there under every algorithm.
        let (no_channels, no_moves) = (SlotChannels::default(), AgentMoves::default());
        let (channels, moves) = match &self.kernel {
            Kernel::PerAgent { moves, fallback } => (fallback.as_ref(), moves),
            kernel => (kernel.channels(), &no_moves),
        };
        let fields = [
            ("format_version", json!(FORMAT_VERSION).to_string()),
            ("version", json!(env!("CARGO_PKG_VERSION")).to_string()),
            ("model_hash", json!(model_hash).to_string()),
            ("method", json!(self.kernel.method().to_string()).to_string()),
            ("algorithm", json!(self.kernel.algorithm().to_string()).to_string()),
            ("populations", text(serde_json::to_string(&populations.collect::<Vec<_>>()))),
            ("actions", text(serde_json::to_string(&actions.collect::<Vec<_>>()))),
            ("initial", text(serde_json::to_string(&self.initial))),
            ("steps", text(serde_json::to_string(&self.reactions.all))),
            ("guards", text(serde_json::to_string(&self.reactions.guards))),
            ("changes", text(serde_json::to_string(&self.reactions.stoichiometry))),
            ("links", text(serde_json::to_string(&self.reactions.links))),
            ("lotteries", text(serde_json::to_string(&self.reactions.outcome_tables))),
            ("formulas", text(serde_json::to_string(&self.formulas))),
            (
                "channels",
                text(serde_json::to_string(channels.map_or(&no_channels, |it| it.of_slots(self)))),
            ),
            ("walks", text(serde_json::to_string(moves))),
            ("orders", text(serde_json::to_string(&self.bytecode))),
            ("leaps", text(serde_json::to_string(&self.kernel.tau_plan()))),
        ];
        let Reactions { acceptances, delays, .. } = &self.reactions;
        let optional = [
            self.events.clock.map(|clock| ("clock", text(serde_json::to_string(&clock)))),
            (!acceptances.is_empty())
                .then(|| ("acceptances", text(serde_json::to_string(acceptances)))),
            (!delays.is_empty()).then(|| ("delays", text(serde_json::to_string(delays)))),
        ];
        let fields = fields.into_iter().chain(optional.into_iter().flatten());
        let lines = Vec::from_iter(fields.map(|(key, value)| format!("  \"{key}\": {value}")));
        format!("{{\n{}\n}}\n", lines.join(",\n"))
    }
}
