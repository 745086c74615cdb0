//! Pictures, pages and summaries. `tests/pages` tries the pages in a browser.

use std::fs;
use std::process::Command;

use paloma_gpu::{Chain, Ensemble, Figure, Format, Model, Moments, Sweep};
use resvg::tiny_skia::Pixmap;
use roxmltree::{Document, Node};
use unicode_width::UnicodeWidthStr;

use crate::command_line::outcome;
use crate::engines::{DEVICES, Law, ensemble};

const ARRIVALS: &str = "param k = 4; species X; rule come: 0 -> X @ k; until 10;";
const BLUE: &str = "#0072b2";

fn texts(svg: &str) -> Vec<String> {
    let document = Document::parse(svg).unwrap();
    let texts = document.descendants().filter(|node| node.has_tag_name("text"));
    texts.map(|node| node.text().unwrap_or("").to_owned()).collect()
}

fn number(node: Node, attribute: &str) -> f64 {
    node.attribute(attribute).unwrap().parse().unwrap()
}

/// The corners of a series' first path of a class, read off the tick labels as a person would.
fn read_off(svg: &str, series: &str, class: Option<&str>) -> Vec<[f64; 2]> {
    let document = Document::parse(svg).unwrap();
    let is_it = |node: &Node| {
        node.attribute("class") == class
            && node.parent().and_then(|it| it.attribute("data-series")) == Some(series)
    };
    let path = document.descendants().find(is_it).unwrap();
    let plot = path.ancestors().find(|node| node.has_tag_name("svg")).unwrap().parent().unwrap();
    let axis = |anchor, attribute, shift: f64| {
        let labels = plot.children().filter(|node| node.attribute("text-anchor") == Some(anchor));
        let ticks: Vec<(f64, f64)> = labels
            .filter_map(|node| {
                Some((
                    node.text()?.replace('−', "-").parse().ok()?,
                    number(node, attribute) - shift,
                ))
            })
            .collect();
        let (first, last) = (ticks[0], ticks[ticks.len() - 1]);
        move |at: f64| first.0 + (at - first.1) / (last.1 - first.1) * (last.0 - first.0)
    };
    let (across, up) = (axis("middle", "x", 0.0), axis("end", "y", 4.0));
    let corner = |text: &str| {
        let (x, y) = text.split(['h', 'z']).next()?.split_once(' ')?;
        Some([across(x.parse().unwrap()), up(y.parse().unwrap())])
    };
    path.attribute("d").unwrap().split(['M', 'L']).filter_map(corner).collect()
}

fn arrivals() -> Figure {
    Moments::new(&Model::parse(ARRIVALS).unwrap()).solve().unwrap().figure()
}

#[test]
fn a_curve_and_its_band_stand_where_the_axes_say() {
    let svg = arrivals().svg();
    let (line, band) = (read_off(&svg, "X", Some("line")), read_off(&svg, "X", None));
    assert_eq!((line.len(), band.len()), (101, 202));
    for (at, [time, height]) in line.into_iter().chain(band).enumerate() {
        let (mean, side) = (4.0 * (time * 10.0).round() / 10.0, [0.0, 1.0, -1.0][at / 101]);
        assert!(
            (height - (mean + side * mean.sqrt()).max(0.0)).abs() < 0.03,
            "{at}: {height} at {time}"
        );
    }
    assert!(["time", "count", "X"].iter().all(|label| texts(&svg).contains(&label.to_string())));
}

#[test]
fn bands_lie_between_the_quantiles_that_the_caption_names() {
    let statistics =
        ensemble(ARRIVALS).runs(500).points(3).quantiles([0.9, 0.5, 0.1]).run().unwrap();
    let (svg, quantiles) = (statistics.figure().svg(), &statistics.series[0].quantiles);
    let (band, median) = (read_off(&svg, "X", None), read_off(&svg, "median", Some("line")));
    for (found, level) in [band[2], median[2], band[3]].iter().zip(quantiles) {
        assert!((found[1] - level[2]).abs() < 0.03, "{found:?} {level:?}");
    }
    assert!(texts(&svg).join(" ").contains("500 runs. Bands show the quantiles from 10% to 90%."));
}

#[test]
fn a_sweep_in_any_order_is_drawn_against_its_parameter() {
    let model = Model::parse(ARRIVALS).unwrap();
    let swept = Sweep::new()
        .over("k", [3.0, 1.0, 4.0])
        .map(&model, |point| Moments::new(point).solve())
        .unwrap();
    let svg = swept.figure().svg();
    let ends = read_off(&svg, "X", Some("dots"));
    for (found, rate) in ends.iter().zip([1.0, 3.0, 4.0]) {
        assert!(
            (found[0] - rate).abs() < 0.01 && (found[1] - 10.0 * rate).abs() < 0.05,
            "{ends:?}"
        );
        let last = read_off(&svg, &format!("k = {rate}"), Some("line"))[100];
        assert!((last[1] - 10.0 * rate).abs() < 0.05);
    }
}

#[test]
fn a_png_has_the_curve_and_the_text_of_the_svg() {
    let figure = arrivals();
    let (pixels, svg) = (Pixmap::decode_png(&figure.png()).unwrap(), figure.svg());
    let size = ["width", "height"]
        .map(|side| 2.0 * number(Document::parse(&svg).unwrap().root_element(), side));
    assert_eq!([pixels.width(), pixels.height()].map(f64::from), size);
    let count = |rows: usize, colour: &str| {
        let some = pixels.pixels().iter().take(rows.saturating_mul(pixels.width() as usize));
        some.filter(|it| format!("#{:02x}{:02x}{:02x}", it.red(), it.green(), it.blue()) == colour)
            .count()
    };
    // The first rows have only the title.
    assert!(count(usize::MAX, BLUE) > 2000 && count(60, "#222222") > 300 && count(60, BLUE) == 0);
}

#[test]
fn three_hundred_observables_each_get_a_panel_or_a_row() {
    let separate: String = (0..300)
        .map(|at| format!("species X{at} = {at}; rule r{at}: X{at} -> 0 @ #X{at};"))
        .collect();
    let indexed = "species X(i in 0..299) = i; for i in 0..299: rule r: X(i) -> 0 @ #X(i);";
    let figure = |text: &str| {
        ensemble(&format!("{text} until 1;"))
            .runs(2)
            .points(5)
            .observe("all")
            .run()
            .unwrap()
            .figure()
    };
    let titles = texts(&figure(&separate).svg());
    assert!((0..300).all(|at| titles.contains(&format!("X{at}"))));
    let rows =
        texts(&figure(indexed).svg()).into_iter().filter(|text| text.starts_with("X(")).count();
    assert!((10..40).contains(&rows), "{rows}");
    assert_eq!(figure(indexed).summary(80).unwrap().lines().count(), 2 + 301);
}

#[test]
fn odd_values_leave_gaps_and_spoil_nothing() {
    let figure = |points, runs, request: &str| {
        ensemble(ARRIVALS).runs(runs).points(points).observe(request).run().unwrap().figure()
    };
    let figures = [
        figure(2, 1, "X"),
        figure(3, 5, "nothing=0"),
        figure(3, 5, "same=-7.5"),
        figure(9, 5, "huge=1e140 * (#X - 20)"),
        figure(9, 5, "tiny=1e-140 * #X"),
        figure(9, 5, "offset=1e15 + #X"),
        figure(50_000, 2, "X"),
    ];
    for figure in figures {
        let svg = figure.svg();
        assert!(!svg.contains("NaN") && !svg.contains("inf") && svg.len() < 150_000, "{svg}");
        assert!(!read_off(&svg, &texts(&svg)[2], Some("line")).is_empty());
        assert!(figure.summary(60).unwrap().lines().all(|line| line.width() <= 60));
    }
}

#[test]
fn a_summary_fits_any_width_and_ends_with_the_last_value() {
    let model = Model::parse("species X, Y = 9; rule come: 0 -> X @ 4; until 10;").unwrap();
    let long = "自転車の台数をすべて数えたものの名前は長い=#Y";
    let figure = Moments::new(&model).observe("X").observe(long).solve().unwrap().figure();
    for width in [8, 20, 40, 60, 80, 200] {
        assert!(
            figure.summary(width).unwrap().lines().all(|line| line.width() <= width),
            "{width}"
        );
    }
    let summary = figure.summary(100).unwrap();
    let lines: Vec<Vec<_>> =
        summary.lines().rev().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(
        (&lines[2][..], &lines[1][2..]),
        (&["min", "max", "end", "sd"][..], &["0", "40", "40", "6.3246"][..])
    );
    let curve: Vec<_> = lines[1][1].chars().collect();
    assert!(curve.is_sorted() && curve[0] == '▁' && curve[curve.len() - 1] == '█', "{summary}");
    let decay = Model::parse("species X = 3; rule go: X -> 0 @ #X;").unwrap();
    assert!(Chain::new(&decay).steady().unwrap().figure().summary(80).is_none());
}

#[test]
fn names_stay_text_in_every_format() {
    let names = [
        "</text><script>alert(1)</script>.",
        "a\"b'&amp;]]><!--x",
        "esc\u{1b}[2J\u{202e}",
        "+SUM(A1)",
        "x;@y",
    ];
    let runs = names.iter().fold(ensemble(ARRIVALS).runs(2).points(2), |runs, name| {
        runs.observe(format!("{name}=#X"))
    });
    let statistics = runs.run().unwrap();
    let figure = statistics.figure().command(["paloma-gpu", "</pre><script>"]);
    assert!(names[..2].iter().all(|name| texts(&figure.svg()).contains(&name.to_string())));
    let page = figure.html();
    assert_eq!(
        (
            page.matches("<script").count(),
            page.matches("</script").count(),
            page.matches("<!--").count()
        ),
        (2, 2, 0)
    );
    assert!(
        !figure.png().is_empty() && !figure.summary(200).unwrap().contains(['\u{1b}', '\u{202e}'])
    );

    let [table, csv, json] = [Format::Table, Format::Csv, Format::Json].map(|format| {
        let mut bytes = Vec::new();
        statistics.write(format, &mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    });
    assert!(!table.contains('\u{1b}') && json.contains(r#""observable": "+SUM(A1)""#));
    assert!(csv.contains("\n0,'+SUM(A1),0,") && csv.contains("\n0,x;'@y,0,"), "{csv}");
}

#[test]
fn locations_are_the_totals_at_each_place() {
    let text = "space line(2); species Level(k in 0..0) = 7;
        agent A(l, c in 0..1) = if c == 0: (flip, 1).A(l, 1); init A(0, 0) = 10, A(1, 0) = 20; until 1;";
    let runs = ensemble(text).runs(50_000).points(2).observe("locations");
    let laws = [
        ("A(0)", Law::certain(10.0)),
        ("A(1)", Law::certain(20.0)),
        ("A(1,0)", Law::binomial(20.0, (-1f64).exp())),
    ];
    for device in DEVICES {
        let statistics = runs.clone().device(device).run().unwrap();
        laws.iter()
            .for_each(|(name, law)| law.assert_fits(statistics.get(name).unwrap(), 50_000, name));
        assert!(statistics.series.len() == 6 && statistics.figure().has_map());
    }
    for (size, has_map) in [(3, true), (40_001, false)] {
        // Only one location has anybody.
        let lonely = ensemble(&format!("space line({size}); agent A(0) = (go, 1).nil; until 1;"));
        assert_eq!(lonely.runs(2).observe("locations").run().unwrap().figure().has_map(), has_map);
    }
    assert!(!ensemble(text).runs(2).run().unwrap().figure().has_map());
    assert!(Ensemble::new(&Model::parse(ARRIVALS).unwrap()).observe("locations").run().is_err());
}

fn run(words: impl IntoIterator<Item = impl AsRef<std::ffi::OsStr>>) -> (i32, String, String) {
    outcome(Command::new(env!("CARGO_BIN_EXE_paloma-gpu")).args(words).env("COLUMNS", "70"))
}

#[test]
fn every_command_draws_its_result_and_its_page_repeats_it() {
    let folder = tempfile::tempdir().unwrap();
    let [svg, page, again, city] = ["a.SVG", "a.html", "b.html", "city.json"]
        .map(|name| folder.path().join(name).display().to_string());
    let fit = "bikes fit --trips models/city/trips.csv.gz --stations models/city/stations.csv --timezone Europe/London --to 2025-04-08 -o";
    assert_eq!(run(fit.split(' ').chain([&*city])).0, 0);
    let status = "--status models/city/status.csv.gz --runs 20";
    let cases = [
        ("ensemble models/ring_sis.plm --runs 4 --until 1 --observe share=#I/(#S+#I)".into(), "share"),
        ("ensemble models/sir.plm --runs 9 --sweep beta=1e-4..2e-4:5 --sweep gamma=0.01..0.05:5".into(), "gamma"),
        ("ensemble models/client_server.pepa --steady --runs 9 --until 50".into(), "throughput"),
        ("trace models/sir.plm".into(), "count"),
        ("moments models/sir.plm --order 1 --sweep beta=1e-5,1e-4,1e-3".into(), "beta = 0.001"),
        ("moments models/client_server.pepa --order 1 --steady --measures".into(), "utilisation"),
        ("solve models/dimerisation.xml --until 50 --distribution --points 5".into(), "probability"),
        ("solve models/content_adaptation.pepa --passage-from pde_int_cont_req --passage-to ca_to_pde".into(), "density"),
        ("validate models/dimerisation.xml --until 50 --runs 200 --points 9 --device cpu --seed 1".into(), "mean field"),
        ("query models/sir.plm P=?[F<=90#I>9] --runs 99 --passage".into(), "probability by then"),
        ("query models/sir.plm P=?[F<=90#I>9] --runs 99".into(), "probability"),
        ("query models/sir.plm P=?[F<=9#I>2] --runs 99 --passage --sweep gamma=0.1,0.2".into(), "gamma = 0.2"),
        ("sensitivity models/sir.plm --runs 99".into(), "elasticity"),
        ("infer models/sir_priors.plm --data models/outbreak.csv --engine moments --runs 1000".into(), "prior"),
        (format!("bikes simulate {city} {status} --scenario models/city/morning_truck.toml"), "06:00 to 22:00, scenario"),
        (format!("bikes forecast {city} {status} --at 2025-04-10T08:00 --order 1"), "100% empty"),
        (format!("bikes backtest {city} {status} --from 2025-04-10 --to 2025-04-10 --hours 08:00-09:00 --horizon 30 --order 1"), "persistence"),
    ];
    for (line, label) in &cases {
        let (status, out, err) = run(line.split(' ').chain(["-qo", &svg, "--output", &page]));
        assert_eq!((status, &*out), (0, ""), "{line}: {err}");
        let [svg, page] = [&svg, &page].map(|path| fs::read_to_string(path).unwrap());
        assert!(
            texts(&svg).contains(&label.to_string()) && !svg.contains("NaN"),
            "{line}: {:?}",
            texts(&svg)
        );

        let command =
            &page[page.find("<pre id=\"command\">").unwrap()..page.find("</pre>").unwrap() + 6];
        let words =
            shlex::split(Document::parse(command).unwrap().root_element().text().unwrap()).unwrap();
        assert_eq!(run(words[1..].iter().chain([&format!("-o{again}")])).0, 0, "{words:?}");
        assert!(fs::read_to_string(&again).unwrap() == page, "{words:?}");
    }
}

#[test]
fn a_summary_takes_the_terminal_s_width_and_gives_way_to_a_table() {
    let (_, summary, _) = run("ensemble models/sir.plm --runs 99 --format summary".split(' '));
    assert!(
        summary.lines().count() == 5 && summary.lines().map(|line| line.width()).max() == Some(70),
        "{summary}"
    );
    let answers = ["summary", "table"].map(|format| {
        run(["query", "models/sir.plm", "P=?[F<=9#I>2]", "--seed=1", "--format", format]).1
    });
    assert!(answers[0] == answers[1] && answers[0].starts_with("property"));
    let (status, _, err) = run("moments models/sir.plm --equations -o equations.svg".split(' '));
    assert!(status == 2 && err.contains("writes JSON"));
}

#[test]
fn a_brief_spike_shows_in_a_heat_map_and_in_a_summary() {
    let text = "species X(i in 1..13); rule never: X(1) -> 0 @ 0; at 0.5: X(1) = 100; at 1.5: X(1) = 0; until 1001;";
    let figure = ensemble(text).points(1002).observe("all").trace(0).unwrap().figure();
    assert!(figure.svg().contains(r##"h1v1h-1z" fill="#fde725""##));
    assert!(texts(&figure.svg()).contains(&"count, smoothed".into()));
    assert!(figure.summary(80).unwrap().contains("█▁"));
}

#[test]
fn a_page_claims_only_what_was_computed() {
    let model = Model::parse(
        "param k = 2; space line(1); species W(l) = 20; rule r: W(0) -> 0 @ k; until 1;",
    )
    .unwrap();
    let moments = |model: &Model| Moments::new(model).order(1);
    assert!(!moments(&model).observe("W(0)=100*#W").solve().unwrap().figure().has_map());
    let swept = Sweep::new().over("k", [5.0, 6.0]).map(&model, |point| moments(point).solve());
    assert!(swept.unwrap().figure().html().contains("<dd>k = swept</dd>"));

    let mut partial = Ensemble::new(&model).runs(7).seed(3).device(DEVICES[0]).run().unwrap();
    partial.is_partial = true;
    let page = partial.figure().command("x --runs 1e8 --device=auto -- --seed".split(' ')).html();
    assert!(page.contains(">x --runs 7 --device cpu --seed 3 -- --seed<"));
}

#[test]
fn an_axis_says_count_by_what_was_observed_and_not_by_its_name() {
    let model = "species X, Y = 3; rule come: 0 -> X @ 4; rule go: Y -> 0 @ #Y; until 1;";
    for (request, label) in [("#X", "count"), ("n=#X+#Y", "count"), ("X=#X/8", "value")] {
        let svg = ensemble(model).runs(10).observe(request).run().unwrap().figure().svg();
        assert!(texts(&svg).contains(&label.to_string()), "{request}");
    }
}
