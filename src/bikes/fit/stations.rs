//! Which stations there are, how many docks each has, and which are near it.

use rustc_hash::FxHashMap;

use super::journeys::Ride;
use crate::bikes::Result;
use crate::bikes::city::MOST_DOCKS;
use crate::bikes::read::{
    Directory, Identity, Listing, Mentions, Notes, Reading, loose_id, loose_name, some_of,
};

/// For a city in which no station's capacity is known.
const USUAL_DOCKS: u32 = 20;
/// The stations that a rider tries after a full one.
const NEIGHBOURS: usize = 8;

fn median(mut values: Vec<u32>) -> Option<u32> {
    values.sort_unstable();
    values.get(values.len() / 2).copied()
}

/// The stations that the trips name, for want of a list.
fn from_trips(mentions: &Mentions) -> (Vec<Listing>, Vec<Option<u32>>) {
    let (mut listings, mut by_name, mut by_id) =
        (Vec::<Listing>::new(), FxHashMap::default(), FxHashMap::default());
    let numbers = mentions.all.iter().map(|(mention, &position)| {
        let name = Some(loose_name(&mention.name)).filter(|name| !name.is_empty());
        let id = loose_id(mention.key());
        let known = by_id.get(&id).or_else(|| by_name.get(name.as_ref()?)).copied();
        let number = known.unwrap_or(listings.len() as u32);
        if known.is_none() {
            let name = if mention.name.is_empty() { &mention.id } else { &mention.name };
            let identity =
                Identity { id: mention.key().into(), name: name.clone(), ..Identity::default() };
            listings.push(Listing { identity, position, docks: None });
        }
        by_name.extend(name.map(|name| (name, number)));
        by_id.insert(id, number);
        Some(number)
    });
    let numbers = numbers.collect();
    (listings, numbers)
}

/// The stations, and the number of the one that each mention means.
pub fn identify(
    mut listed: Vec<Listing>,
    mentions: &Mentions,
    unlisted: bool,
    notes: &mut Notes,
) -> Result<(Vec<Listing>, Vec<Option<u32>>)> {
    if unlisted {
        return Ok(from_trips(mentions));
    } else if listed.is_empty() {
        let help = "check it, or leave out `--stations` to take those that the trips name";
        return Err(notes.nothing("the list of stations has no station".into(), help));
    }
    let numbers = Directory::new(listed.iter().map(|listing| &listing.identity)).resolve(mentions);
    let unknown = mentions.all.keys().zip(&numbers).filter(|found| found.1.is_none());
    let unknown: std::collections::BTreeSet<_> = unknown.map(|found| found.0.key()).collect();
    let names = some_of(unknown.iter().copied());
    if !numbers.is_empty() && numbers.iter().all(Option::is_none) {
        let help = format!(
            "the trips have {names}, and the list has {}",
            some_of(listed.iter().map(|listing| listing.identity.id.as_str()))
        );
        return Err(
            notes.nothing("none of the trips' stations is in the list of stations".into(), &help)
        );
    } else if !unknown.is_empty() {
        notes.assume(
            format!(
                "{} of the trips' stations are taken to be outside the city: {names}",
                unknown.len()
            ),
            "add them to `--stations` if they are not",
        );
    }
    for (number, position) in numbers
        .iter()
        .zip(mentions.all.values())
        .filter_map(|(number, position)| number.zip(*position))
    {
        listed[number as usize].position.get_or_insert(position);
    }
    // A row of units or totals has no position and no trip.
    let mut is_used = vec![false; listed.len()];
    numbers.iter().flatten().for_each(|&number| is_used[number as usize] = true);
    let has_positions =
        2 * listed.iter().filter(|listing| listing.position.is_some()).count() > listed.len();
    let (mut kept, mut places, mut idle) = (Vec::new(), Vec::new(), Vec::new());
    for (listing, is_used) in listed.into_iter().zip(is_used) {
        places.push(kept.len() as u32);
        if !is_used
            && listing.position.is_none()
            && (has_positions || loose_name(&listing.identity.id) == "total")
        {
            notes.skip("stations have no position and no trip", || {
                format!("`{}`", listing.identity.id)
            });
            continue;
        }
        idle.extend((!is_used).then(|| listing.identity.id.clone()));
        kept.push(listing);
    }
    if !idle.is_empty() {
        let message = format!(
            "{} of the stations have no trip, and are taken to have no demand: {}",
            idle.len(),
            some_of(idle.iter().map(String::as_str))
        );
        notes.assume(message, "give the trips of the whole system");
    }
    Ok((kept, numbers.into_iter().map(|number| Some(places[number? as usize])).collect()))
}

/// Each station's, and whether that was assumed. Bikes and free docks together go before the listed
/// number, which includes those that are broken.
pub fn docks(
    listings: &[Listing],
    histories: &[&[Reading]],
    notes: &mut Notes,
) -> Vec<(u32, bool)> {
    // In GBFS 1, a station that is closed may count none of its bikes or docks.
    let working = |history: &[Reading]| {
        [true, false].into_iter().find_map(|only_open| {
            let readings = history
                .iter()
                .filter(|reading| !only_open || (reading.renting && reading.returning));
            let sizes = readings.filter_map(|reading| Some(reading.bikes + reading.free?));
            median(sizes.filter(|&docks| docks > 0).collect())
        })
    };
    let known: Vec<_> = listings
        .iter()
        .zip(histories)
        .map(|(listing, history)| working(history).or(listing.docks))
        .collect();
    let usual = median(known.iter().flatten().copied().collect());
    let missing: Vec<_> = listings
        .iter()
        .zip(&known)
        .filter(|station| station.1.is_none())
        .map(|station| station.0.identity.id.as_str())
        .collect();
    if !missing.is_empty() {
        let size = usual
            .map_or(format!("{USUAL_DOCKS} docks"), |docks| format!("the median of {docks} docks"));
        let message = format!(
            "{} of the stations have no capacity, and are taken to have {size}: {}",
            missing.len(),
            some_of(missing)
        );
        notes.assume(message, "give their capacities in `--stations`, or their `--status`");
    }
    let is_shut = |history: &[Reading]| {
        !history.is_empty() && history.iter().all(|reading| !reading.renting && !reading.returning)
    };
    let shut = listings.iter().zip(histories).filter(|station| is_shut(station.1));
    let shut: Vec<_> = shut.map(|station| station.0.identity.id.as_str()).collect();
    if !shut.is_empty() {
        let message = format!(
            "{} of the stations never work in the status, and are taken to have no docks: {}",
            shut.len(),
            some_of(shut)
        );
        notes.assume(message, "give them `[[docks]]` in a scenario");
    }
    let size = |(docks, history): (Option<u32>, &&[Reading])| match is_shut(history) {
        true => (0, false),
        false => (docks.or(usual).unwrap_or(USUAL_DOCKS).min(MOST_DOCKS), docks.is_none()),
    };
    let mut sizes: Vec<_> = known.into_iter().zip(histories).map(size).collect();
    // GBFS gives no free docks for a station without a limit, such as a virtual one.
    let mut grown = Vec::new();
    for ((size, history), listing) in sizes.iter_mut().zip(histories).zip(listings) {
        let most = history.iter().map(|reading| reading.bikes).max().unwrap_or(0);
        let is_uncounted = history.iter().all(|reading| reading.free.is_none());
        if is_uncounted && most > size.0 && !is_shut(history) {
            *size = (most, true);
            grown.push(listing.identity.id.as_str());
        }
    }
    if !grown.is_empty() {
        let message = format!(
            "{} of the stations were seen with more bikes than docks, and are taken to have room for that many: {}",
            grown.len(),
            some_of(grown)
        );
        notes.assume(message, "give one without a limit a large capacity in `--stations`");
    }
    sizes
}

/// By distance, or for a station without a position, by its quickest rides.
pub fn neighbours(listings: &[Listing], rides: &[Ride]) -> Vec<Vec<u32>> {
    let mut quickest = vec![FxHashMap::<u32, f64>::default(); listings.len()];
    for ride in rides.iter().filter(|ride| ride.from != ride.to) {
        for (own, other) in [(ride.from, ride.to), (ride.to, ride.from)]
            .into_iter()
            .filter(|pair| listings[pair.0 as usize].position.is_none())
        {
            let least = quickest[own as usize].entry(other).or_insert(ride.minutes);
            *least = least.min(ride.minutes);
        }
    }
    let nearest = |((own, listing), quickest): ((u32, &Listing), FxHashMap<u32, f64>)| {
        let mut others: Vec<_> = match listing.position {
            None => quickest.into_iter().collect(),
            Some([lat, lon]) => {
                let narrowing = lat.to_radians().cos();
                let distance = |[north, east]: [f64; 2]| {
                    (north - lat).powi(2) + ((east - lon) * narrowing).powi(2)
                };
                (0..)
                    .zip(listings)
                    .filter(|other| other.0 != own)
                    .filter_map(|(at, other)| Some((at, distance(other.position?))))
                    .collect()
            }
        };
        let order = |a: &(u32, f64), b: &(u32, f64)| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0));
        if others.len() > NEIGHBOURS {
            others.select_nth_unstable_by(NEIGHBOURS, order);
            others.truncate(NEIGHBOURS);
        }
        others.sort_by(order);
        others.into_iter().map(|other| other.0).collect()
    };
    (0..).zip(listings).zip(quickest).map(nearest).collect()
}
