//! Finds the times and the stations of trips under headers that are not known, from the first rows.
//!
//! Times are the columns that read as such, and the later is the end. Stations are two columns that
//! share their values. The words of the headers only choose among those.

use std::borrow::Cow;
use std::cmp::Reverse;

use csv::ByteRecord;
use jiff::tz::TimeZone;
use rustc_hash::{FxHashMap, FxHashSet};

use super::DateOrder;
use super::cells::{loose_name, number, text};
use super::roles::{Layout, Role};
use super::times::Stamp;

/// The share of a column's cells that have to be of its kind.
const MOST: f64 = 0.9;
/// Of columns that may be stations. The likeliest are compared with each other.
const MOST_PAIRS: usize = 16;
/// Words for the start of a trip, and for its end.
const SIDES: [&str; 2] = [
    "start from origin departure depart begin checkout unlock pickup rental",
    "end to destination arrival return stop checkin lock dropoff finish",
];
const TIME_WORDS: &str = "time date ts epoch hora fecha zeit heure";
const STATION_WORDS: &str = "station estacion estación stazione stacja emplacement terminal kiosk";

struct Column<'r> {
    place: usize,
    /// Of its header, in lower case.
    words: Vec<String>,
    /// One for each row, or None where that is empty.
    cells: Vec<Option<Cow<'r, str>>>,
}

/// A time in one column, or a time of day with the column of its date.
#[derive(Clone, Copy)]
struct Moment<'c> {
    date: Option<&'c Column<'c>>,
    time: &'c Column<'c>,
}

/// Split at punctuation, and where a capital follows a small letter.
fn words(header: &str) -> Vec<String> {
    let (mut spaced, mut was_small) = (String::new(), false);
    for letter in header.chars() {
        spaced.extend((was_small && letter.is_uppercase()).then_some(' '));
        spaced.push(if letter.is_alphanumeric() { letter } else { ' ' });
        was_small = letter.is_lowercase();
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

impl Column<'_> {
    fn values(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().flatten().map(|cell| &**cell)
    }

    fn is_mostly(&self, holds: impl Fn(&str) -> bool) -> bool {
        let (all, held) = (self.values().count(), self.values().filter(|cell| holds(cell)).count());
        2 * all >= self.cells.len().max(1) && held as f64 >= MOST * all as f64
    }

    /// A header may have no spaces, so a longer word counts within another too.
    fn mentions(&self, wanted: &str) -> bool {
        let is_in = |word: &String, it: &str| word == it || it.len() > 3 && word.contains(it);
        wanted.split(' ').any(|it| self.words.iter().any(|word| is_in(word, it)))
    }

    /// 0 for the start and 1 for the end, if its header has words for only one of them.
    fn side(&self, sides: &[String; 2]) -> Option<usize> {
        let by = |matches: &dyn Fn(&str, &str) -> bool| {
            let has = |side: &String| {
                side.split(' ').any(|it| self.words.iter().any(|word| matches(word, it)))
            };
            let [start, end] = sides.each_ref().map(has);
            (start != end).then_some(usize::from(end))
        };
        by(&|word, it| word == it)
            .or_else(|| by(&|word, it| it.len() > 2 && word.starts_with(it)))
            .or_else(|| by(&|word, it| it.len() > 3 && word.ends_with(it)))
    }

    fn distinct(&self) -> FxHashSet<&str> {
        self.values().collect()
    }

    fn has_names(&self) -> bool {
        let is_word =
            |word: &str| word.chars().count() > 2 && word.chars().all(char::is_alphabetic);
        let names = self.values().filter(|cell| cell.split([' ', ',', '.', '/']).any(is_word));
        2 * names.count() > self.values().count()
    }

    /// Whether it has the time from the start to the end, in seconds or minutes.
    fn is_time_between(&self, start: Moment, end: Moment) -> bool {
        let is_right = |&row: &usize| {
            let length = self.cells[row].as_deref().and_then(number).unwrap_or(f64::NAN);
            [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().any(|order| {
                let gap = end.instant(row, order).zip(start.instant(row, order));
                let gap = gap.map_or(f64::NAN, |(end, start)| (end - start) as f64);
                gap > 60.0 && [1.0, 60.0].iter().any(|unit| (unit * length - gap).abs() <= 60.0)
            })
        };
        2 * (0..self.cells.len()).filter(is_right).count() > self.cells.len()
    }

    /// Whether its cell says what the other's is.
    fn determines(&self, other: &Self) -> bool {
        let mut known = FxHashMap::default();
        let pairs = self.cells.iter().zip(&other.cells);
        let kept = pairs.filter(|&(own, other)| *known.entry(own).or_insert(other) == other);
        kept.count() as f64 >= MOST * self.cells.len() as f64
    }
}

impl Moment<'_> {
    fn instant(self, row: usize, order: DateOrder) -> Option<i64> {
        let time = self.time.cells[row].as_ref()?;
        let stamp = match self.date {
            Some(date) => Stamp::parse(&format!("{} {time}", date.cells[row].as_ref()?)),
            None => Stamp::parse(time),
        };
        Some(stamp?.instants(order, &TimeZone::UTC)?[0])
    }

    /// Whether the other comes within a day after it, nearly wherever they differ.
    fn precedes(self, other: Self) -> bool {
        [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().any(|order| {
            let gap = |row| Some(other.instant(row, order)? - self.instant(row, order)?);
            let gaps =
                Vec::from_iter((0..self.time.cells.len()).filter_map(gap).filter(|&it| it != 0));
            let short = gaps.iter().filter(|gap| (0..=24 * 3600).contains(*gap)).count();
            short > 0 && short as f64 >= MOST * gaps.len() as f64
        })
    }
}

fn moments<'c>(columns: &'c [Column<'c>], sides: &[String; 2]) -> Vec<Moment<'c>> {
    let reads = |column: &Column, before: &str, after: &str| {
        column.is_mostly(|cell| Stamp::parse(&format!("{before}{cell}{after}")).is_some())
    };
    let dates = Vec::from_iter(columns.iter().filter(|column| reads(column, "", " 0:00")));
    let moment = |time: &'c Column| {
        // A number alone may as well be an id.
        let may_be_time = time.is_mostly(|cell| cell.contains(':')) || time.mentions(TIME_WORDS);
        if may_be_time && reads(time, "", "") {
            return Some(Moment { date: None, time });
        }
        let rank = |date: &&&Column| {
            let distance = date.place.abs_diff(time.place);
            (date.side(sides) != time.side(sides), distance, date.place > time.place)
        };
        let date = dates.iter().min_by_key(rank).filter(|_| reads(time, "2000-01-01 ", ""))?;
        Some(Moment { date: Some(date), time })
    };
    columns.iter().filter_map(moment).collect()
}

/// The start, and the end unless there is none.
fn times<'c>(
    mut moments: Vec<Moment<'c>>,
    sides: &[String; 2],
) -> Option<(Moment<'c>, Option<Moment<'c>>)> {
    if moments.len() > 2 {
        moments.retain(|moment| moment.time.side(sides).is_some());
    }
    match moments[..] {
        [only] if only.time.side(sides) != Some(1) => Some((only, None)),
        [a, b] | [b, a] if a.precedes(b) && a.time.side(sides) != Some(1) => Some((a, Some(b))),
        [a, b] | [b, a] if [a, b].map(|it| it.time.side(sides)) == [Some(0), Some(1)] => {
            (!b.precedes(a)).then_some((a, Some(b)))
        }
        _ => None,
    }
}

/// With the seconds of its unit, which its header has to give.
fn duration<'c>(columns: &'c [Column<'c>]) -> Option<(&'c Column<'c>, f64)> {
    let units = [("ms millis", 1e-3), ("s sec secs seconds", 1.0), ("min mins minutes", 60.0)];
    let mut found = columns
        .iter()
        .filter(|it| it.is_mostly(|cell| number(cell).is_some()))
        .filter_map(|column| Some((column, units.iter().find(|unit| column.mentions(unit.0))?.1)));
    found.next().filter(|_| found.next().is_none())
}

type Pair<'c> = [&'c Column<'c>; 2];

/// Whether one has the ids and the other the names of the same stations.
fn agree(one: Pair, other: Pair) -> bool {
    one[0].has_names() != other[0].has_names()
        && one.iter().zip(other).all(|(a, b)| a.determines(b) && b.determines(a))
}

/// Pairs of columns that may be where trips start and end, the likeliest first. Without words to go by,
/// they are in the order of the times.
fn station_pairs<'c>(
    columns: &[&'c Column<'c>],
    sides: &[String; 2],
    starts_first: bool,
) -> Vec<Pair<'c>> {
    let is_measure =
        |cell: &str| number(cell).is_some_and(|it| it.fract() != 0.0 && it.abs() <= 180.0);
    let columns = columns.iter().filter(|it| it.is_mostly(|cell| !is_measure(cell)));
    let columns = Vec::from_iter(columns.map(|&it| (it, it.distinct(), it.side(sides))));
    let mut pairs = Vec::new();
    for (from, starts, first) in &columns {
        for (to, ends, second) in &columns {
            let is_marked = (*first, *second) == (Some(0), Some(1));
            let is_plain = first.or(*second).is_none() && (from.place < to.place) == starts_first;
            let shared = (to.values().filter(|cell| starts.contains(cell)).count())
                .min(from.values().filter(|cell| ends.contains(cell)).count());
            let moved = from.cells.iter().zip(&to.cells).filter(|(a, b)| a != b).count();
            // Without words, the values have to be more alike.
            let least = if is_marked { 0.1 } else { 0.3 } * to.cells.len() as f64;
            if (is_marked || is_plain) && shared as f64 >= least && 2 * moved >= to.cells.len() {
                let is_named = from.mentions(STATION_WORDS) && to.mentions(STATION_WORDS);
                pairs.push(((is_named, is_marked), starts.len().min(ends.len()), [*from, *to]));
            }
        }
    }
    pairs.sort_by_key(|pair| Reverse((pair.0, pair.1)));
    pairs.truncate(MOST_PAIRS);
    // Two columns of small numbers may overlap by chance, but seldom with names that go with them.
    let all = Vec::from_iter(pairs.iter().map(|pair| pair.2));
    pairs.sort_by_cached_key(|own| Reverse((own.0, all.iter().any(|&other| agree(own.2, other)))));
    pairs.into_iter().map(|pair| pair.2).collect()
}

/// Adds the roles that the layout of a table of trips lacks, as far as these rows show them.
pub fn complete(layout: &mut Layout, header: &ByteRecord, rows: &[ByteRecord]) {
    use Role::*;
    let columns = Vec::from_iter(header.iter().enumerate().map(|(place, name)| Column {
        place,
        words: words(&text(name).unwrap_or_default()),
        cells: rows.iter().map(|row| text(row.get(place)?)).collect(),
    }));
    let mut sides = SIDES.map(String::from);
    let moments = moments(&columns, &sides);
    let is_time = |column: &Column| {
        let own =
            |it: &Moment| it.date.into_iter().chain([it.time]).any(|it| it.place == column.place);
        moments.iter().any(own)
    };
    let found = times(moments.clone(), &sides);
    if let Some((start, end)) = found {
        for (moment, roles) in [(Some(start), [StartDate, StartTime]), (end, [EndDate, EndTime])] {
            let Some(Moment { date, time }) = moment else { continue };
            // An end that shares its date with the start may be on the next day.
            let date = date.filter(|it| {
                roles[0] == StartDate || start.date.is_none_or(|own| own.place != it.place)
            });
            for (role, column) in roles.into_iter().zip([date, Some(time)]) {
                column.into_iter().for_each(|column| layout.infer(role, column.place));
            }
        }
        match end {
            // The words in which those headers differ mark the sides, in whatever language.
            Some(end) => {
                for (side, [own, other]) in sides.iter_mut().zip([[start, end], [end, start]]) {
                    let marks = own.time.words.iter().filter(|it| !other.time.words.contains(it));
                    side.extend(marks.map(|word| format!(" {word}")));
                }
            }
            None => duration(&columns).into_iter().for_each(|(column, unit)| {
                layout.infer(Duration, column.place);
                layout.duration_unit = if layout.is_inferred(Duration) { unit } else { 1.0 };
            }),
        }
    }
    let has_side = |roles: [Role; 2]| roles.into_iter().any(|role| layout.has(role));
    if has_side([StartId, StartName]) && has_side([EndId, EndName]) {
        return;
    }
    let is_length = |column: &Column| {
        let Some((start, Some(end))) = found else { return false };
        column.is_time_between(start, end)
    };
    let others = Vec::from_iter(columns.iter().filter(|it| !is_time(it) && !is_length(it)));
    let starts_first =
        !matches!(found, Some((start, Some(end))) if end.time.place < start.time.place);
    let pairs = station_pairs(&others, &sides, starts_first);
    let Some(best) = pairs.first() else { return };
    for [from, to] in [best].into_iter().chain(pairs.iter().find(|&&pair| agree(pair, *best))) {
        let roles = if from.has_names() { [StartName, EndName] } else { [StartId, EndId] };
        layout.infer(roles[0], from.place);
        layout.infer(roles[1], to.place);
    }
}

/// Whether a row could be a header: its cells are names, and none comes twice.
pub fn is_header(cells: &ByteRecord) -> bool {
    let names = Vec::from_iter(cells.iter().filter_map(text).map(|cell| loose_name(&cell)));
    names.len() >= 4
        && names.iter().all(|name| name.starts_with(char::is_alphabetic))
        && FxHashSet::from_iter(&names).len() == names.len()
}
