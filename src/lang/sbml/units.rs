//! Checks that amounts are numbers of molecules. SBML converts no units, so no others matter.

use rustc_hash::FxHashMap;

use super::symbols::Kind;
use super::xml::Element;
use super::{Reader, refusal};
use crate::diagnostics::{Code, Diagnostic, number};
use crate::lang::Result;

/// The value that Level 3 fixes.
pub const AVOGADRO: f64 = 6.022_141_79e23;

/// For each unit that the model defines, the molecules in one of it, if it is a number of them.
type Units<'d> = FxHashMap<&'d str, Option<f64>>;

impl<'d> Reader<'d> {
    pub(super) fn check_units(&mut self) {
        let model = self.document.model;
        let mut units = Units::default();
        self.each(model.list("listOfUnitDefinitions"), |_, definition| {
            units.insert(definition.required("id")?, molecules_in(definition)?);
            Ok(())
        });
        self.each(0..self.symbols.len(), |this, index| {
            let symbol = &this.symbols[index];
            match (symbol.kind, symbol.element.child("kineticLaw")) {
                (Kind::Species, _) => {
                    this.check_size_units(index)?;
                    if !symbol.is_counted()? {
                        return Ok(());
                    }
                    this.check_substance(symbol.element, "substanceUnits", &units)
                }
                (_, Some(law)) => {
                    check_time_units(law, &units)?;
                    this.check_substance(law, "extentUnits", &units)
                }
                _ => Ok(()),
            }
        });
    }

    /// `fallback` is the attribute of the model that stands in for the element's own.
    fn check_substance(&mut self, element: Element, fallback: &str, units: &Units) -> Result<()> {
        let model = self.document.model;
        let declared = [(element, "substanceUnits"), (model, fallback)]
            .into_iter()
            .find_map(|(owner, name)| Some((owner.attribute(name)?, owner.span_of(name))));
        let (unit, span) = match declared {
            Some(declared) => declared,
            None if self.document.level == 3 => return Ok(()),
            None => ("substance", element.span()),
        };
        let molecules = match units.get(unit) {
            Some(&molecules) => molecules,
            None if unit == "substance" && self.document.level == 2 => {
                self.warn_of_default_unit();
                return Ok(());
            }
            None => molecules_in_base(unit),
        };
        let size = match molecules {
            // Published values of Avogadro's constant differ in the seventh digit.
            Some(molecules) if (molecules - 1.0).abs() < 1e-5 => return Ok(()),
            Some(molecules) => {
                let rounded = format!("{molecules:.3e}").parse().unwrap_or(molecules);
                format!("{} molecules", number(rounded))
            }
            None => "no number of molecules".to_owned(),
        };
        let message = format!("amounts are in `{unit}`, which is {size}");
        if self.errors.iter().any(|error| error.message() == message) {
            return Ok(());
        }
        let mut definitions = model.list("listOfUnitDefinitions");
        let definition = definitions.find(|definition| definition.attribute("id") == Some(unit));
        Err(Diagnostic::new(Code::NotCounts, message)
            .at(&definition.map_or(span, Element::span))
            .with_help(
                "if the numbers do count molecules, change the unit to `item`\n\
                 if they are moles or a mass, convert amounts and kinetic laws to molecules first",
            ))
    }

    fn warn_of_default_unit(&mut self) {
        if self.warnings.iter().any(|warning| warning.is(Code::AssumedCounts)) {
            return;
        }
        let message = "amounts are taken as molecules, though Level 2's default unit is the mole";
        let help = "if they are molecules, define the unit `substance` as `item`; \
                    if they are moles, convert the model";
        let warning = Diagnostic::new(Code::AssumedCounts, message);
        self.warnings.push(warning.at(&self.document.model.span()).with_help(help));
    }

    /// Early Level 2 lets a concentration have another unit of size than its compartment.
    fn check_size_units(&self, species: usize) -> Result<()> {
        let element = self.symbols[species].element;
        let Some(unit) = element.attribute("spatialSizeUnits") else { return Ok(()) };
        let compartment = self.symbols[self.compartment(species)?].element;
        let default = match compartment.number("spatialDimensions")? {
            Some(1.0) => "length",
            Some(2.0) => "area",
            _ => "volume",
        };
        if unit == compartment.attribute("units").unwrap_or(default) {
            return Ok(());
        }
        let (what, span) = ("`spatialSizeUnits`", element.span_of("spatialSizeUnits"));
        Err(refusal(what, &span, "use the unit of the compartment, and remove the attribute"))
    }
}

/// Level 2 Version 1 lets a kinetic law have another unit of time than the model.
fn check_time_units(law: Element, units: &Units) -> Result<()> {
    match law.attribute("timeUnits") {
        None | Some("time") => Ok(()),
        Some("second") if !units.contains_key("time") => Ok(()),
        Some(_) => {
            let help = "write the law in the model's unit of time, and remove the attribute";
            Err(refusal("`timeUnits` on a kinetic law", &law.span_of("timeUnits"), help))
        }
    }
}

fn molecules_in_base(kind: &str) -> Option<f64> {
    match kind {
        "item" | "dimensionless" => Some(1.0),
        "mole" | "avogadro" => Some(AVOGADRO),
        _ => None,
    }
}

fn molecules_in(definition: Element) -> Result<Option<f64>> {
    let mut product = 1.0;
    for unit in definition.list("listOfUnits") {
        let Some(base) = molecules_in_base(unit.required("kind")?) else { return Ok(None) };
        let scale = 10f64.powf(unit.number("scale")?.unwrap_or(0.0));
        let factor = unit.number("multiplier")?.unwrap_or(1.0) * scale * base;
        product *= factor.powf(unit.number("exponent")?.unwrap_or(1.0));
    }
    Ok(Some(product))
}
