//! Files of the original tool.

use super::*;

fn file(params: &str, states: &str, agents: &str) -> Result<Loaded, Error> {
    try_load(&format!("#params {params}\n#states {states}\n#agents {agents}"), Syntax::Paloma, &[])
}

#[test]
fn a_file_gives_the_same_chain_as_its_plm_form() {
    let states = "
        A(0,0) := ?(m, p)@Pr{1/(1+dist(loc_s,loc_r))}.B(0,0) + (go, 2*p).A(0,1);
        A(0, 1) := ?(m, p)@Pr{1/(1+dist(loc_s,loc_r))}.B(0,1) + (go, 2*p).A(0,0);
        B(0,0) := !(m, 3)@IR{range(1)}.B(0,0) + ??(u, 1)@Wt{|A(0,0)|}.A(0,0);
        B(0,1) := !(m, 3)@IR{[(0,0),(0,1),(9,9)]}.B(0,1) + ??(u, 1)@Wt{|A(0,1)|}.A(0,1);
        C(0,1) := !!(u, 1)@IR{local}.C(0,1);";
    let old = file("param p = .5;", states, "A(0,0)[4] || B(0,1) || C(0,1)[2]").unwrap().model;
    let new = plm("param p = 0.5; space grid(1, 2);
        agent A(l) = ?(m, p)@Pr{1 / (1 + dist(sender, l))}.B(l) + for k in neighbours(l): (go, 2 * p).A(k);
        agent B(l) = !(m, 3)@IR{all}.B(l) + ??(u, 1)@Wt{#A(l)}.A(l);
        agent C(0, 1) = !!(u, 1)@IR{local}.C(0, 1);
        init A(0, 0) = 4, B(0, 1) = 1, C(0, 1) = 2;");
    assert_eq!((initial(&old), transitions(&old)), (initial(&new), transitions(&new)));
}

#[test]
fn repeats_and_gaps_are_settled_as_the_manual_says() {
    let loaded = file(
        "param a = -7 % 4; param a = 2;",
        "A(-1,0) := + (, -a).End(0,0) + ; A(-1,0) := (b, 1).A(-1,0);",
        "A(-1,0)[2] || A(-1,0)",
    );
    let model = &loaded.as_ref().unwrap().model;
    assert_eq!(model.parameters[0].value, -3.0);
    assert_eq!(initial(model), "A(-1,0)=3 End(0,0)=0");
    assert_eq!(model.transitions.len(), 1);
    let codes: Vec<_> = loaded.unwrap().warnings.iter().map(Diagnostic::code).collect();
    assert_eq!(codes, ["W106", "W106", "W106", "W105"]);
}

#[test]
fn arithmetic_that_java_does_otherwise_is_warned_of() {
    let table = "
        1/2 ==>
        -1/2/3 ==>
        (1)/2 ==>
        1+4/2+1.0/2+1/2e0 ==>
        |A(0,0)|/(|A(0,0)|+1) ==>
        1+0.5*|A(0,0)|/3 ==>
        Math.pow(2,3)+07+010.5 ==>
        (1/2) ==> W107
        1+1/2+1/3 ==> W107
        1-|A(0,0)|/(|A(0,0)|+1) ==> W107
        2^3 ==> W107
        010 ==> W107";
    check_reports(table, |weight| {
        let states = format!("A(0,0) := ?(m,1)@Pr{{{weight}}}.A(0,0) + !(m,1)@IR{{all}}.A(0,0);");
        file("", &states, "A(0,0)").unwrap().warnings.iter().map(Diagnostic::code).collect()
    });
}

#[test]
fn faults_and_differences_in_delivery_are_located() {
    let table = "
        A(0,0) := !!(m,1)@IR{local}.B(1,1); B(1,1) := ; B(0,0) := ??(m,1)@Wt{1}.B(0,0); ==>
        A(0,0) := !!(m,1)@IR{local}.B(0,0); B(0,0) := ??(m,1)@Wt{1}.B(0,0); B(1,1) := ??(m,1)@Wt{1}.B(1,1); ==> W108 2:19 `m` blocks while no listener with a positive weight is in range
        A(0,0) := !(m,1)@IR{all}.B(0,0) + ?(m,1)@Pr{1}.B(0,0); B(0,0) := ; ==> W108 2:19 the sender of `m` leaves its state, so it does not hear itself
        A(0,0) := ?(m,2)@Pr{1}.A(0,0); ==> E301 2:23 this probability is 2
        A(0,0) := ?(m,1)@Pr{1}.A(0,0) + ?(m,1)@Pr{1}.A(0,0); ==> E206 2:41 `A(0,0)` has two receptions of `m`
        A(0,0) := ?(m,1)@Pr{|B(0,0)|}.A(0,0); ==> E201 2:30 no species or agent is called `B`
        A(0,0) := (a,1).(b,1).A(0,0); ==> E101 2:25 expected a name, found `(`
        A(0,0) := (a,1).A(0,0) ==> E101 2:31 expected `;` at the end of the statement
        A(0,0) := !(a,1)@IR{near}.A(0,0); ==> E101 2:29 expected `local`, `all`, `range(d)` or a list of locations, found `near`
        A(0,9999999999) := ; ==> E301 2:13 this coordinate does not fit in 32 bits
        A(1,1) := ; ==> E302 3:9 there is no `A(0,0)`";
    check_reports(table, |states| report(file("", states, "A(0,0)")));
    let negative = file("", "A(0,0) := ;", "A(0,0)[5] || A(0,0)[-1]");
    assert_eq!(report(negative), "E301 3:29 this count is negative");
}
