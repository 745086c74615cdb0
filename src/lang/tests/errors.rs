//! Tiny bad models, each with what it is told.

use super::*;

fn check(table: &str) {
    check_reports(table, |text| report(try_load(text, Syntax::Plm, &[])));
}

#[test]
fn a_syntax_error_says_what_could_stand_there() {
    check(
        r#"
        param a = 1 // one\nspecies X; ==> E101 1:12 expected `;` at the end of the statement
        species X = 1 ==> E101 1:14 expected `;` at the end of the statement
        species X = 1 until 5; ==> E101 1:14 expected `;` at the end of the statement
        agent A = (a, 1).A\nagent B; ==> E101 1:19 expected `;` at the end of the statement
        agent A = (a, 1).A\n(b, 1).A; ==> E101 2:7 expected `+` or `;`, found `.`
        specie X; ==> E101 1:1 expected a statement, found `specie`
        param = 1; ==> E101 1:7 expected a name, found `=`
        param in = 1; ==> E101 1:7 expected a name, found `in`
        param a = ; ==> E101 1:11 expected an expression, found `;`
        param a = (1 + 2; ==> E101 1:17 expected `)`, `,` or an operator, found `;`
        param a = 0,5; ==> E101 1:13 expected a name, found `5`
        param a = 2 ** 3; ==> E101 1:14 expected an expression, found `*`
        param a = 1 < 2 < 3; ==> E101 1:17 `<` cannot follow `<`
        param a = if 1 then 2; ==> E101 1:22 expected `else` or an operator, found `;`
        param a = 1 /* open ==> E101 1:13 this comment is never closed
        species X; /* open ==> E101 1:12 this comment is never closed
        species X; rule X -> 0 @ 1; ==> E101 1:19 expected `:` or `[`, found `->`
        species X; rule r: X -> @ 1; ==> E101 1:25 expected a species or `0`, found `@`
        species X; rule r: X -> 0; ==> E101 1:26 expected `@` or `after`, found `;`
        species X; rule r: X => 0 @ 1; ==> E101 1:22 expected `(`, `+` or `->`, found `=>`
        species X; rule r: X X -> 0 @ 1; ==> E101 1:20 expected `+` after `X`
        species X; rule r: X -> 0 @ 2 #X; ==> E101 1:31 expected `;` or an operator, found `#`
        agent A = B; ==> E101 1:11 expected `nil` or an action such as `(name, rate).Next`, found `B`
        agent A = (a, 1); ==> E101 1:17 expected `.`, found `;`
        agent A = ?(a, 1)@Wt{1}.A; ==> E101 1:19 expected `Pr`, found `Wt`
        data d = csv(d.csv); ==> E101 1:14 expected a file name in double quotes, found `d`
        for i in 1..2: { species X(i); ==> E101 1:31 expected `}` or a statement, found the end of the text
        for i in 1..2: param a = i; ==> E102 1:22 the parameter `a` is under `for` or `if`
        param a = for i in 1..2: i; ==> E102 1:11 this gives a list, where one value is needed
        species X; param a = 1 ~ uniform(2, 2); ==> E301 1:37 this end is 2
        species X; param a = 1 ~ gama(2, 2); ==> E201 1:26 unknown prior `gama`
        species X; param a = 1 ~ normal(2); ==> E204 1:26 a prior is a name and two numbers
        species X; param a = 1 ~ normal(b, 1); ==> E201 1:33 unknown name `b`
        species X; param a = steps(0: 1) ~ normal(0, 1); ==> E102 1:36 a parameter with steps cannot have a prior
        species A = 1; reward cost { in A: 0.1; on fail: 1; } ==> E201 1:44 no rule or action is called `fail`
        "#,
    );
}

#[test]
fn a_bad_name_is_found_even_where_it_is_never_evaluated() {
    check(
        r#"
        species X; for i in 1..0: rule r: X -> Y @ k; ==> E201 1:40 no species or agent is called `Y`\nE201 1:44 unknown name `k`
        species X = if 1 then 2 else typo; ==> E201 1:30 unknown name `typo`
        agent A = (a, 1).B + (b, 1).B; ==> E201 1:18 no species or agent is called `B`
        species X = sqr(4); ==> E201 1:13 no function or table is called `sqr`
        species X = sqrt(4, 9); ==> E204 1:13 `sqrt` takes one number
        species X(k); ==> E201 1:11 `k` has no set
        space torus(3); ==> E201 1:7 unknown space `torus`
        space grid(3); ==> E204 1:7 these are not the arguments of `grid`
        species X(l in locations); ==> E205 1:16 this `locations` needs a space
        agent A = !(a, 1)@IR{range(1)}.A; ==> E205 1:28 this `range` needs a space
        space ring(2); agent A(l) = (a, dist(sender, l)).A(l); ==> E201 1:38 unknown name `sender`
        param a = 1, a = 2; ==> E202 1:14 the parameter `a` is defined twice
        species X; species X; ==> E202 1:20 `X` is defined twice
        species X; agent X; ==> E202 1:18 `X` is both a species and an agent
        for i in 1..2: species X; ==> E202 1:24 `X` is defined twice
        species X(1), X(1, 2); ==> E204 1:15 `X` has 1 index elsewhere, and 2 here
        species X; init X = 1; init X = 2; ==> E202 1:29 the initial count of `X` is defined twice
        species X; rule r: 0 -> X @ 1; rule r: X -> 0 @ 1; ==> E202 1:37 the rule `r` is defined twice
        species X; for i in 1..2: rule r[i]: 0 -> X @ 1; if 1: rule r[2]: X -> 0 @ 1; ==> E202 1:61 the rule `r[2]` is defined twice
        species X; for i in 1..2: observe o = i; ==> E202 1:35 the observable `o` is defined twice
        species X; until 1; until 2; ==> E202 1:27 the end time is defined twice
        space ring(2); space line(2); ==> E202 1:16 the space is defined twice
        param a = b, b = a; ==> E203 1:7 the parameter `a` depends on itself
        param n = size(locations); space ring(n); ==> E203 1:7 the parameter `n` depends on itself
        agent A = ?(m, 1)@Pr{1}.A + ?(m, 1)@Pr{1}.nil; ==> E206 1:29 `A` has two receptions of `m`
        space ring(2); agent A = !(m, 1)@IR{local}.A; ==> E205 1:26 this sender has no location to measure from
        space ring(2); agent A(l) = !(m, 1)@IR{local}.nil; agent B = ?(m, 1)@Pr{1}.B; ==> E205 1:29 a listener of this message has no location
        space ring(2); agent A = !(m, 1)@IR{all}.A; agent B(l) = ?(m, 1)@Pr{sender}.nil; ==> E205 1:69 a sender of this message has no location
        "#,
    );
}

#[test]
fn a_bad_value_is_refused_with_its_place() {
    check(
        r#"
        // nothing ==> E308 1:1 the model has no species and no agents
        param a = 1e999; ==> E301 1:11 this number is too large to hold
        param a = 1e-999; ==> E301 1:11 this number is too small to hold
        param a = log(-1); ==> E301 1:11 `a` is undefined
        species X = 2.5; ==> E301 1:13 the initial count of `X` is 2.5
        species X = -1; ==> E301 1:13 the initial count of `X` is -1
        species X = 2^31; ==> E301 1:13 the initial count of `X` is 2147483648
        species X = 3 max 2; ==> E301 1:13 the initial count of `X` is 3
        species X; rule r: X -> 0 @ 1 - 2; ==> E301 1:29 this rate is -1
        species X; rule r: 0.5 X -> 0 @ 1; ==> E301 1:20 this coefficient is 0.5
        species X; rule r: 2e9 X + 2e9 X -> 0 @ 1; ==> E301 1:32 the sum of coefficients is 4000000000
        agent A(k in 0..1) = (a, 1 / k).nil; ==> E301 1:26 this rate is infinite where k = 0
        agent A = ?(m, 1.5)@Pr{1}.A; ==> E301 1:16 this probability is 1.5
        space ring(2); agent A(l) = ?(m, -1)@Pr{sender}.nil; ==> E301 1:34 this probability is -1 where l = 0
        agent A = ??(m, 1)@Wt{1 / 0}.A; ==> E301 1:23 this weight is infinite
        agent A = ?(m, 1)@Pr{sqrt(-1)}.A; ==> E301 1:22 this weight is undefined
        species X max 1; agent A = ?(m, 1)@Pr{1}.X; ==> E307 1:42 a reception cannot lead to `X`, which has a bound
        species X; until 0; ==> E301 1:18 the end time is 0
        space ring(0); ==> E301 1:12 this size is 0
        space ring(3); agent A(l) = (a, 1).A(l + 1); ==> E302 1:36 there is no `A(3)` where l = 2
        space ring(3); agent A(5); ==> E302 1:24 `5` is not a location
        space ring(3); agent A(l) = !(a, 1)@IR{7}.nil; ==> E302 1:40 `7` is not a location
        space ring(3); agent A(l) = !(a, 1)@IR{range(-1)}.nil; ==> E301 1:46 this distance is -1 where l = 0
        space grid(2, 2); species X(l); init X(1) = 1; ==> E204 1:38 `X` takes 2 indices, not 1
        space grid(2, 2); species X(l) = l; ==> E303 1:34 expected a number, found the tuple `(0,0)`
        space grid(2, 2); species X(l) = l == 0; ==> E303 1:34 `(0,0)` and `0` differ in their number of parts
        space ring(2); for (x, y) in locations: species X(x); ==> E303 1:21 `0` has 1 part, not 2
        species X(k in 3); ==> E303 1:16 expected a set, found a number
        species X(k in 0..1.5); ==> E301 1:19 this end of a range is 1.5
        species X = min(for k in 1..0: k); ==> E301 1:13 this `min` is over nothing
        species X; param a = #X; ==> E304 1:22 this must be known before a run, so it cannot read counts
        species X, Y = #X; ==> E304 1:16 this must be known before a run, so it cannot read counts
        species X; if #X > 0: rule r: X -> 0 @ 1; ==> E304 1:15 this must be known before a run, so it cannot read counts
        param n = steps(0: 1, 5: 2), m = n; species X(k in 1..m); ==> E304 1:55 `m` changes with time, but this must be constant
        param a = steps(1: 1); ==> E301 1:17 the time of this step is 1
        param a = steps(0: 1, 5: 2) every 5; ==> E301 1:35 the period is 5
        species X; at -1: X = 1; ==> E301 1:15 this time is -1
        species X max 3; at 1: X = 4; ==> E301 1:28 the new count of `X` is 4
        "#,
    );
}

#[test]
fn a_warning_comes_once_however_many_locations_it_concerns() {
    check(
        r#"
        space ring(9); agent A(l) = !!(m, 1)@IR{local}.nil; init A(0) = 1; ==> W101 1:32 nobody hears `m`, so it always blocks
        space ring(9); agent A(l) = ?(m[l], 1)@Pr{1}.nil; init A(0) = 1; ==> W101 1:31 nobody sends `m`
        agent A = for k in 1..3: !(m[k], 1)@IR{all}.A; agent B = ?(m[1], 1)@Pr{1}.B; init A = 1, B = 1; ==> W101 1:28 nobody hears `m[2]`
        agent A = !(m[1], 1)@IR{all}.A; agent B = for k in 0..1: ?(m[k], 1)@Pr{1}.B; init A = 1, B = 1; ==> W101 1:60 nobody sends `m[0]`
        space ring(9); species X(l), Y = 1; rule r: X(0) + Y -> X(1) @ 1; ==> W102 1:24 `X` starts empty and is never reached
        agent A = ?(m, 1)@Pr{1}.B; agent B = !(m, 1)@IR{all}.B; init A = 1; ==> W102 1:34 `B` starts empty and is never reached
        param a = 1; species X = 1; ==> W103 1:7 the model never reads the parameter `a`
        param k = 1; species X(k in 1..2) = k, Y = k; ==> W104 1:24 the variable `k` hides the parameter of that name
        "#,
    );
}

#[test]
fn the_help_names_the_likely_fix() {
    let table = r#"
        param gamma = 1; species X = gama; ==> did you mean `gamma`?
        agent A = (a, 0,5).A; ==> write decimals with a point, as in `0.5`
        species Prey; rule r: Pery -> 0 @ 1; ==> did you mean `Prey`?
        species X; rule r: X -> 0 @ X; ==> write `#X` for the count of `X`
        species X(1); rule r: X(1) -> 0 @ X(1); ==> write `#X(...)` for the count
        species X; rule r: X -> 0 @ t; ==> the time is called `time`
        param k = 1; species X = 2 k; ==> write `*` to multiply
        species X; rule r: X -> 0 @ 2 #X; ==> write `*` to multiply
        species X; rule r: X -> 0 @ 2 exp(1); ==> write `*` to multiply
        param k = 1; species X = k(1 + 2); ==> write `k * (...)` to multiply
        param k = 1; species X = k(1); ==> a parameter takes no index; a table does: `data k = csv(...);`
        species X; until 10 days; ==> a value ends before this: remove a unit or a word that the language lacks, or add an operator
        species X = 10 min 5; ==> a value ends before this: remove a unit or a word that the language lacks, or add an operator
        species X = 10 Y = 5; ==> put `,` between the items of a statement
        species X = 10 000; ==> write a number without blanks, as in `1000` or `1_000`
        species X = 7 mod 2; ==> the remainder is written `%`
        species X = 1 AND 2; ==> the logical operators are `and`, `or` and `not`
        species X = 1 # one ==> a comment starts with `//`
        specie X; ==> did you mean `species`?
        param a = 0,5; ==> write decimals with a point, as in `0.5`
        param a = 1 && 2; ==> the logical operators are `and`, `or` and `not`
        param in = 1; ==> this word is reserved: choose another name
        #params ==> this is the format of a `.paloma` file: give it that extension
        space grid(2, 2); agent A(x, y); ==> give it one, as in `y in 0..5`; a location is one argument, `l` or `(x, y)`
        "#;
    check_reports(table, |text| {
        try_load(text, Syntax::Plm, &[]).unwrap_err().diagnostics()[0].help().unwrap().to_owned()
    });
}

#[test]
fn a_setting_must_name_a_parameter_and_give_a_valid_model() {
    let with =
        |name, value| try_load("param size = 1; species X = size;", Syntax::Plm, &[(name, value)]);
    assert_eq!(
        with("szie", 1.0).unwrap_err().diagnostics()[0].help(),
        Some("did you mean `size`?")
    );
    assert_eq!(report(with("size", f64::NAN)), "E301 - the value for `size` is undefined");
    assert_eq!(report(with("size", 0.5)), "E301 1:29 the initial count of `X` is 0.5");
}
