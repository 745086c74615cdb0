//! The activity matrix as a net, for other tools.

use std::io::{self, BufWriter, Write};

use crate::Structure;

/// XML has no way to write a control character.
fn xml(text: &str) -> String {
    text.replace(char::is_control, " ")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

fn dot(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"")
}

impl Structure {
    /// Each arc's source, target and weight. Places are `p0` and so on, and activities `t0`.
    fn arcs(&self) -> impl Iterator<Item = (String, String, u32)> {
        self.activities.iter().enumerate().flat_map(|(at, activity)| {
            let pre = activity
                .pre
                .iter()
                .map(move |(place, weight)| (format!("p{place}"), format!("t{at}"), *weight));
            pre.chain(
                activity
                    .post
                    .iter()
                    .map(move |(place, weight)| (format!("t{at}"), format!("p{place}"), *weight)),
            )
        })
    }

    /// Writes a place/transition net in PNML. It has no rates and no declared bounds.
    pub fn write_pnml(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        let label = |tag: &str, text: &str| format!("<{tag}><text>{}</text></{tag}>", xml(text));
        writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(out, r#"<pnml xmlns="http://www.pnml.org/version-2009/grammar/pnml">"#)?;
        writeln!(out, r#"  <net id="net" type="http://www.pnml.org/version-2009/grammar/ptnet">"#)?;
        writeln!(out, "    {}", label("name", self.model.files().next().unwrap_or_default()))?;
        writeln!(out, r#"    <page id="page">"#)?;
        for (at, (name, count)) in self.places.iter().enumerate() {
            let marking = label("initialMarking", &count.to_string());
            writeln!(out, r#"      <place id="p{at}">{}{marking}</place>"#, label("name", name))?;
        }
        for (at, activity) in self.activities.iter().enumerate() {
            writeln!(
                out,
                r#"      <transition id="t{at}">{}</transition>"#,
                label("name", &activity.name)
            )?;
        }
        for (at, (source, target, weight)) in self.arcs().enumerate() {
            let weight = label("inscription", &weight.to_string());
            writeln!(
                out,
                r#"      <arc id="a{at}" source="{source}" target="{target}">{weight}</arc>"#
            )?;
        }
        writeln!(out, "    </page>\n  </net>\n</pnml>")?;
        out.flush()
    }

    /// Writes the same net for Graphviz.
    pub fn write_dot(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        writeln!(out, "digraph net {{")?;
        for (at, (name, count)) in self.places.iter().enumerate() {
            writeln!(out, r#"  p{at} [label="{}\n{count}"];"#, dot(name))?;
        }
        for (at, activity) in self.activities.iter().enumerate() {
            writeln!(out, r#"  t{at} [shape=box, label="{}"];"#, dot(&activity.name))?;
        }
        for (source, target, weight) in self.arcs() {
            let label = if weight == 1 { String::new() } else { format!(" [label={weight}]") };
            writeln!(out, "  {source} -> {target}{label};")?;
        }
        writeln!(out, "}}")?;
        out.flush()
    }
}
