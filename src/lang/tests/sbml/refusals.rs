//! What is refused, and on which line.

use super::*;

fn check(table: &str) {
    check_reports(table, |text| problems(try_sbml(text, &[])));
}

#[test]
fn a_feature_that_is_not_simulated_is_named() {
    check(
        "
        sbml level=1 version=2 ==> E309 1 SBML Level 1 Version 2 is not supported
        sbml xmlns:p=http://www.sbml.org/sbml/level3/version1/comp/version1 p:required=true ==> E309 1 the package `comp` is not supported
        sbml xmlns:p=http://www.sbml.org/sbml/level3/version1/comp/version1 p:required=false ==> E309 1 the package `comp` is not supported
        sbml xmlns:p=http://www.sbml.org/sbml/level3/version1/fbc/version2 p:required=false ==> E309 1 the package `fbc` is not supported
        ; rateRule X : 1; algebraicRule : X ==> E309 2 the `<rateRule>` of `X` is not supported\\nE309 3 the `<algebraicRule>` is not supported
        ; constraint : (lt X 5) ==> E309 2 the `<constraint>` is not supported
        ; reaction r fast=true : 1 ==> E309 2 the `fast` reaction `r` is not supported
        ; reaction r reversible=true : 1 ==> E310 2 the reaction `r` is reversible
        sbml level=2 version=4; reaction r reversible= : 1 ==> E310 2 the reaction `r` is reversible, which is Level 2's default
        rule n : X; reaction r : 1 | makes X id=n ==> E309 2 a change in the stoichiometry of `X` in `r` is not supported
        ; reaction r : (@delay X 1) ==> E309 2 the function `delay` is not supported
        ; reaction r : (@rateOf X) ==> E309 2 the function `rateOf` is not supported
        ; reaction r : (sin X) ==> E309 2 `<sin>` of a value that changes with time or amounts is not supported
        ; reaction r : (gcd X 2) ==> E309 2 `<gcd>` at this place is not supported
        ; reaction r : <cn base='2'>10</cn> ==> E309 2 a number in another `base` is not supported
        ; event e | when : (gt X 1) | delay : k ==> E309 2 the `<delay>` in the `<event>` of `e` is not supported
        ; event | when : (gt X 1) | set k : (plus k 1) ==> E309 2 setting `k` to a value that is not constant is not supported
        ; event | when : (piecewise (piece 1 (gt @time 1))) ==> E309 2 a trigger that is undefined is not supported
        species A hasOnlySubstanceUnits=false; event | when : (gt X 1) | set c : 4 | set A : 1 ==> E309 2 setting the concentration of `A` in a compartment that changes is not supported
        ; compartment d spatialDimensions=0 size=2; species A compartment=d hasOnlySubstanceUnits=false ==> E309 2 a size for `d`, which has no dimensions, is not supported
        ; species A spatialSizeUnits=litre ==> E309 2 `spatialSizeUnits` is not supported",
    );
}

#[test]
fn the_time_is_never_frozen() {
    check(
        "
        ; reaction r : (times 2 @time) ==> E309 2 this use of the time in the `<reaction>` of `r` is not supported
        ; reaction r : (cos @time) ==> E309 2 `<cos>` of a value that changes with time or amounts is not supported
        ; reaction r : (cos (gt @time 1)) ==> E309 2 `<cos>` of a value that changes with time or amounts is not supported
        ; reaction r : (lt (rem @time 24) 12) ==> E309 2 this use of the time in the `<reaction>` of `r` is not supported
        ; reaction r : (lt (times @time @time) 4) ==> E309 2 this use of the time in the `<reaction>` of `r` is not supported
        ; reaction r : (lt (divide 1 @time) 4) ==> E309 2 this use of the time in the `<reaction>` of `r` is not supported
        rule k : @time; reaction r : k ==> E309 2 this use of the time in the `<reaction>` of `r` is not supported
        species A; rule A : @time ==> E309 2 this use of the time in the `<species>` of `A` is not supported
        ; rule k : @time ==> E309 2 this use of the time in the `<parameter>` of `k` is not supported
        ; event | when : (gt @time X) ==> E309 2 this use of the time in the `<event>` is not supported
        ; event | when : (gt @time k) | set k : 5 ==> E309 2 this use of the time in the `<event>` is not supported
        ; event | when : (gt X 1) | set X : @time ==> E309 2 this use of the time in the `<eventAssignment>` of `X` is not supported",
    );
}

#[test]
fn amounts_are_numbers_of_molecules() {
    check(
        "
        ; species A initialAmount=2.5 ==> E311 2 the initial amount of `A` is 2.5, not a whole number
        ; species A initialAmount=1e-18 ==> E311 2 the initial amount of `A` is 1e-18, not a whole number
        ; species A initialAmount= initialConcentration=0.3 ==> E311 2 the initial amount of `A` is 0.6, not a whole number
        ; initial X : (minus k) ==> E301 2 the initial amount of `X` is -3
        ; species A initialAmount=1e12 ==> E301 2 the initial amount of `A` is 1000000000000
        ; reaction r : 1 | makes X stoichiometry=0.5 ==> E311 2 the stoichiometry of `X` in `r` is 0.5, not a whole number
        ; event | when : (gt X 1) | set X : (divide k 2) ==> E311 2 the new amount of `X` is 1.5, not a whole number
        ; species A substanceUnits=mole ==> E311 2 amounts are in `mole`, which is 6.022e23 molecules
        model substanceUnits=gram ==> E311 1 amounts are in `gram`, which is no number of molecules
        model extentUnits=u; unit u | of item scale=3; reaction r : 1 ==> E311 2 amounts are in `u`, which is 1000 molecules
        sbml level=2 version=4; unit substance | of mole scale=-9 ==> E311 2 amounts are in `substance`, which is 602200000000000 molecules
        sbml level=2 version=4; species A ==> W110 1 amounts are taken as molecules, though Level 2's default unit is the mole
        sbml level=2 version=4; unit substance | of item ==>
        model substanceUnits=u; unit u | of mole multiplier=1.660539e-24 ==>
        species A substanceUnits=mole constant=true ==>",
    );
}

#[test]
fn a_file_that_breaks_the_standard_is_not_guessed_at() {
    check(
        "
        ; species A initialAmount= ==> E312 2 `A` has no initial amount
        ; parameter p; reaction r : p; reaction s : p ==> E312 2 `p` has no value
        ; compartment d; species A compartment=d hasOnlySubstanceUnits=false; reaction r : A ==> E312 2 `d` has no size
        ; reaction r ==> E312 2 `r` has no kinetic law
        ; reaction r : 1 | takes X stoichiometry= ==> E312 2 `X` has no stoichiometry
        ; reaction r : 1 | takes X stoichometry=2 ==> E103 2 `<speciesReference>` has no attribute `stoichometry`
        ; species A hasOnlySubstanceUnits= ==> E103 2 `<species>` of `A` has no `hasOnlySubstanceUnits`
        ; species A initialConcentration=1 ==> E103 2 `A` has both an initial amount and a concentration
        ; species A constant=yes ==> E103 2 `constant` cannot be `yes`
        ; parameter p value=0,5 ==> E103 2 `value` cannot be `0,5`
        ; species A compartment=k ==> E103 2 `k` is a `<parameter>`, which `compartment` cannot name
        species A constant=true; reaction r : 1 | takes A ==> E103 2 `A` is constant or set by a rule, but reacts
        parameter p constant=true; rule p : X ==> E103 2 `p` is constant, but `<assignmentRule>` sets it
        sbml version=1; rule k ==> E103 2 `<assignmentRule>` of `k` has no formula
        ; reaction r : <ci>k</ci><ci>X</ci> ==> E103 2 this `<ci>` is one too many for `<math>`
        ; reaction r : <apply><times/>2<ci>X</ci></apply> ==> E103 2 this `<apply>` holds plain text
        ; initial X : <!-- infix -->3*4 ==> E103 2 this `<math>` holds plain text
        ; reaction r : <apply><plus><cn>1</cn></plus></apply> ==> E103 2 `<plus>` must be empty
        ; reaction r : (semantics k X) ==> E103 2 this `<ci>` is one too many for `<semantics>`
        ; reaction r : <cn>1<sep/>2</cn> ==> E103 2 `1 2` is not a number of this type
        ; reaction r : (piecewise (piece 1)) ==> E103 2 this `<piece>` has the wrong parts
        ; function F : (lambda k); reaction r : (F) ==> E103 2 `k` is no argument of the `<functionDefinition>` of `F`
        ; reaction r : (minus 1 2 3) ==> E204 2 `<minus>` cannot take 3 arguments
        function F : (lambda 1); reaction r : (F 1) ==> E204 2 `F` takes 0 arguments, not 1
        ; reaction r : (G 1) ==> E201 2 no function is called `G`
        ; reaction r : Y ==> E201 2 unknown id `Y`
        species A; parameter A ==> E202 2 `A` is defined twice
        rule k : 1; initial k : 2 ==> E202 2 the value of `k` is defined twice
        ; event | when : (gt X 1) | set X : 1 | set X : 2 ==> E202 2 the new value of `X` is defined twice
        parameter p; rule k : p; rule p : k ==> E203 2 `k` depends on itself
        function F : (lambda (G)); function G : (lambda (F)); reaction r : (F) ==> E203 2 the function `F` calls itself
        ; reaction r : (minus k) ==> E301 2 the rate of `r` is -3
        ; compartment d size=0; species A compartment=d hasOnlySubstanceUnits=false; reaction r : A ==> E301 2 the size of `d` is 0
        rule X : 1 ==> E308 1 the model has no species that reactions or events can change",
    );
}

#[test]
fn a_function_that_stands_for_a_random_draw_is_not_taken_for_its_mean() {
    let note =
        "<annotation><distribution xmlns='http://sbml.org/annotations/distribution'/></annotation>";
    let xml = expand("function F : (lambda (bvar mean) mean); initial X : (F 5)");
    let xml = xml.replace("</functionDefinition>", &format!("{note}</functionDefinition>"));
    assert_eq!(
        problems(try_load(&xml, Syntax::Sbml, &[])),
        "E309 2 the function `F`, which stands for a random draw, is not supported"
    );
}

#[test]
fn an_early_kinetic_law_cannot_have_units_of_its_own() {
    let xml = expand("sbml level=2 version=1; unit substance | of item; reaction r : k");
    let table = "
        timeUnits='time' substanceUnits='substance' ==>
        timeUnits='hour' ==> E309 3 `timeUnits` on a kinetic law is not supported
        substanceUnits='mole' ==> E311 3 amounts are in `mole`, which is 6.022e23 molecules";
    check_reports(table, |attributes| {
        let xml = xml.replace("<kineticLaw>", &format!("<kineticLaw {attributes}>"));
        problems(try_load(&xml, Syntax::Sbml, &[]))
    });
}

#[test]
fn other_xml_is_refused() {
    let table = "
        \\n<COPASI/> ==> E003 2 this is not SBML: it starts with `<COPASI>`
        \\n<sbml>\\n<é></sbml> ==> E101 3 cannot read this as XML: expected 'é' tag, not 'sbml'
        <sbml>\\n<model> ==> E101 2 cannot read this as XML: the root node was opened but never closed
        \\n<!DOCTYPE sbml [<!ENTITY a 'aa'>]><sbml/> ==> E101 2 cannot read this as XML: XML with DTD detected
        <sbml level='3' version='1'/> ==> E103 1 the file has no `<model>`
        <sbml level='3' version='1'><model>\\n<listOfRule/></model></sbml> ==> E103 2 `<listOfRule>` does not belong in `<model>`";
    check_reports(table, |xml| problems(try_load(xml, Syntax::Sbml, &[])));
}

#[test]
fn a_damaged_file_gives_an_error_and_never_a_panic() {
    let xml = include_str!("../../../../models/dimerisation.xml");
    let mut refused = 0;
    for (at, _) in xml.match_indices([' ', '<', '"']) {
        assert!(try_load(&xml[..at], Syntax::Sbml, &[]).is_err());
        let damaged = format!("{}x{}", &xml[..=at], &xml[at + 1..]);
        refused += usize::from(!report(try_load(&damaged, Syntax::Sbml, &[])).is_empty());
    }
    assert!(refused > 200, "{refused}");
}
