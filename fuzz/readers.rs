//! Each reader of users' files, with enough of what follows it to show that its result is sound.
//! Paths are from the root of the repository.

use std::ops::ControlFlow::{self, Break};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{fs, io};

use paloma_gpu::bikes::{City, Data, Day, Fit, Forecaster, Predictor};
use paloma_gpu::{
    Chain, Device, Engine, Ensemble, Error, Format, Inference, Journal, Model, Progress, Query,
    Sweep,
};
use sha2::{Digest, Sha256};

type Outcome = Result<(), Error>;

const TRIPS: &str = "fuzz/inputs/trips/ok-plain.csv";
const STATIONS: &str = "fuzz/inputs/feeds/ok-stations.csv";
/// A larger model is only read, to keep the fuzzer quick.
const MOST_SIMULATED: usize = 300;

static SMALL: LazyLock<Model> = LazyLock::new(|| {
    let text = "param k = 1 ~ uniform(0, 2); param g = 1; space line(2);
        agent S(l) = (catch, k * #I(l)).I(l); agent I(l) = (heal, g).S(l);
        init S(0) = 2, I(0) = 1; reward cost { in I: 1; on heal: 2; } until 1;";
    Model::parse(text).expect("it is a model")
});
static CITY: LazyLock<City> =
    LazyLock::new(|| fit(Data::new().trips(TRIPS).stations(STATIONS)).expect("it is a city"));

/// Reads the bytes in each way that the reader has, by way of files in `folder`. Gives `ok` or an
/// error's code for each.
pub fn feed(reader: &str, bytes: &[u8], folder: &Path) -> Vec<&'static str> {
    let path = folder.join(format!("input.{reader}"));
    fs::write(&path, bytes).expect("the folder can be written");
    let outcomes = match reader {
        "plm" | "paloma" | "pepa" | "sbml" | "net" => vec![model(&path)],
        "property" => property(path, bytes),
        "table" => table(&path),
        "trips" => vec![fit(Data::new().trips(path)).and_then(|city| reopen(&city, folder))],
        "feeds" => feeds(&path, folder),
        "city" => vec![
            City::load(&path).and_then(|city| forecast(&city, Path::new(STATIONS))),
            Day::new(&CITY).hours("08:00", "09:00").scenario(path).model().map(drop),
        ],
        "journal" => journal(bytes),
        _ => panic!("there is no reader called {reader}"),
    };
    outcomes.into_iter().map(code).collect()
}

fn code(outcome: Outcome) -> &'static str {
    match outcome {
        Err(error) if !error.is_interrupted() => {
            assert!(error.diagnostics().iter().all(|one| one.render(false).contains(one.code())));
            error.code()
        }
        _ => "ok",
    }
}

fn at_once(_: Progress) -> ControlFlow<()> {
    Break(())
}

fn few(runs: Ensemble) -> Ensemble {
    runs.runs(2).seed(1).points(3).device(Device::Cpu).threads(1)
}

fn model(path: &Path) -> Outcome {
    let model = Model::load(path)?;
    assert!(model.warnings().iter().all(|one| one.render(false).contains(one.code())));
    let size = model.size();
    if size.populations + size.transitions + size.links <= MOST_SIMULATED {
        few(Ensemble::new(&model)).until(0.1).run_with(at_once)?;
    }
    Ok(())
}

fn property(path: PathBuf, bytes: &[u8]) -> Vec<Outcome> {
    let query = Query::new(&SMALL).file(path).simulation(few).runs(2);
    let text = String::from_utf8_lossy(bytes);
    vec![
        query.run_with(at_once).map(drop),
        query.agent("S(0)").engine(Engine::Exact).run_with(at_once).map(drop),
        Chain::new(&SMALL).points(2).observe(text).solve().map(drop),
    ]
}

fn table(path: &Path) -> Vec<Outcome> {
    let beside = |text: &str| {
        let text = text.replace("FILE", "\"input.table\"") + "; species X;";
        Model::loader().parse(path.with_extension("plm"), &text).map(drop)
    };
    let inference = Inference::new(&few(Ensemble::new(&SMALL)), path).runs(500).particles(50);
    vec![
        beside("data d = csv(FILE)"),
        beside("data d = matrix(FILE)"),
        beside("param k = steps(FILE), j = linear(FILE)"),
        beside("space points(FILE)"),
        beside("space graph(FILE)"),
        beside(
            "space graph(FILE, directed); let out(l) = sum(for k in neighbours(l): weight(l, k))",
        ),
        Sweep::new().over_rows(path).map(drop),
        paloma_gpu::read_times(path).map(drop),
        inference.run_with(at_once).map(drop),
    ]
}

fn fit(data: Data) -> Result<City, Error> {
    Fit::new(data, "Europe/London").run()
}

/// What was fitted must open again.
fn reopen(city: &City, folder: &Path) -> Outcome {
    let (path, mut bytes) = (folder.join("city.json"), Vec::new());
    city.write(&mut bytes).and_then(|()| fs::write(&path, bytes)).expect("it can be written");
    City::load(path).expect("a fitted city opens");
    Ok(())
}

fn forecast(city: &City, status: &Path) -> Outcome {
    let forecaster = Forecaster::new(city, Data::new().status(status));
    forecaster.horizons([1.0]).predictor(Predictor::Queue).forecast(None)?;
    Day::new(city).hours("08:00", "08:20").start_from(Data::new().status(status)).model().map(drop)
}

fn feeds(path: &Path, folder: &Path) -> Vec<Outcome> {
    let data = Data::new().trips(TRIPS);
    vec![
        fit(data.clone().stations(path)).and_then(|city| reopen(&city, folder)),
        fit(data.stations(STATIONS).status(path)).and_then(|city| reopen(&city, folder)),
        forecast(&CITY, path),
    ]
}

/// The bytes as a whole file, and as contents under a true checksum, which a fuzzer cannot guess.
fn journal(bytes: &[u8]) -> Vec<Outcome> {
    let contents = String::from_utf8_lossy(bytes.trim_ascii());
    let sum: String = Sha256::digest(&*contents).iter().map(|byte| format!("{byte:02x}")).collect();
    let head = r#""format":"paloma-gpu journal","format_version":1"#;
    let sealed = format!(r#"{{{head},"sha256":"{sum}","contents":{contents}}}"#);
    let model = Model::load("tests/stored/1/queue.plm").expect("it is a model");
    let replay = |journal: Result<Journal, Error>| {
        let runs = few(Ensemble::new(&model)).journal(&journal?).runs(99).seed(7);
        let runs = runs.quantiles([0.5]).observe("X").observe("root=sqrt(#X)");
        runs.run()?.write(Format::Json, io::sink()).expect("a sink takes all");
        Ok(())
    };
    vec![
        replay(Journal::new().resume("input", sealed.as_bytes())),
        replay(Journal::merge([("input".into(), sealed.into_bytes())])),
        replay(Journal::new().resume("input", bytes)),
    ]
}
