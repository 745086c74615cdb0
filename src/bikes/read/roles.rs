//! What columns are for, and the names that operators give them.

use std::borrow::Cow;
use std::fmt;

use csv::ByteRecord;
use rustc_hash::FxHashMap;

use super::DateOrder;
use super::cells::{decode, is_blank, is_unclear, loose_name, number, text};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Trips,
    Stations,
    Status,
}

macro_rules! roles {
    ($($role:ident $name:literal: $headers:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Role { $($role,)* }

        /// Each role's name, and its headers without case or punctuation, the best first.
        const ROLES: &[(Role, &str, &str)] = &[$((Role::$role, $name, $headers),)*];
    };
}

roles! {
    TripId "trip_id": "rideid tripid idtrip rentalid number uidwynajmu",
    StartTime "start_time": "startedat starttime startdatetime departure departuretime checkouttime datawynajmu",
    EndTime "end_time": "endedat endtime stoptime enddatetime return returntime datazwrotu",
    StartDate "start_date": "startdate checkoutdate",
    EndDate "end_date": "enddate stopdate returndate",
    Duration "duration": "durationseconds durationsec durations tripduration duration",
    StartId "start_id": "startid startstationid fromstationid departurestationid originstationid startstationnumber startstationcode startstationlogicalterminal",
    EndId "end_id": "endid endstationid tostationid returnstationid destinationstationid endstationnumber endstationcode endstationlogicalterminal",
    StartName "start_name": "startname startstationname fromstationname departurestationname startstation fromstation stacjawynajmu",
    EndName "end_name": "endname endstationname tostationname returnstationname endstation tostation stacjazwrotu",
    StartLat "start_lat": "startstationlatitude startlat startlatitude",
    StartLon "start_lon": "startstationlongitude startlng startlon startlongitude",
    EndLat "end_lat": "endstationlatitude endlat endlatitude",
    EndLon "end_lon": "endstationlongitude endlng endlon endlongitude",
    Id "station_id": "stationid id station stationcode code",
    ShortName "short_name": "shortname",
    Terminal "terminal_name": "terminalname terminal",
    GbfsId "gbfs_station_id": "gbfsstationid",
    LegacyId "legacy_id": "legacyid tflid",
    ExternalId "external_id": "externalid",
    Name "name": "name stationname commonname",
    Lat "lat": "lat latitude",
    Lon "lon": "lon lng long longitude",
    Capacity "capacity": "capacity nbdocks dpcapacity totaldocks dockcount bikestands",
    Time "time": "time timestamp lastupdated lastupdate datetime",
    LastReported "last_reported": "lastreported",
    Bikes "bikes": "numbikesavailable numvehiclesavailable nbbikes bikesavailable availablebikes freebikes bikes",
    Docks "docks": "numdocksavailable nbemptydocks docksavailable availabledocks freedocks emptydocks availablebikestands emptyslots docks",
    Installed "is_installed": "isinstalled installed",
    Renting "is_renting": "isrenting",
    Returning "is_returning": "isreturning",
    Locked "locked": "locked",
}

impl Role {
    pub fn named(name: &str) -> Option<Self> {
        ROLES.iter().find(|role| role.1 == name.trim()).map(|role| role.0)
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        ROLES.iter().map(|role| role.1)
    }

    pub fn name(self) -> &'static str {
        ROLES[self as usize].1
    }
}

impl Kind {
    /// A header needs one role of each list.
    fn needs(self) -> &'static [&'static [Role]] {
        use Role::*;
        match self {
            Kind::Trips => &[
                &[StartTime, StartDate],
                &[EndTime, EndDate, Duration],
                &[StartId, StartName],
                &[EndId, EndName],
            ],
            Kind::Stations => &[&[Id, Name], &[Name, Lat, Capacity, Docks]],
            Kind::Status => &[&[Id, Name], &[Bikes]],
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["trips", "stations", "counts of bikes"][*self as usize])
    }
}

/// Which column has each role.
#[derive(Clone)]
pub struct Layout {
    columns: [Option<usize>; ROLES.len()],
    /// A role that two columns have equally.
    pub doubled: Option<(Role, [usize; 2])>,
    pub width: usize,
    /// The order of dates in the files of the operators who use these headers.
    pub order: Option<DateOrder>,
    /// In seconds.
    pub duration_unit: f64,
    /// The roles that the contents gave, with their columns.
    pub inferred: Vec<(Role, usize)>,
}

impl Layout {
    /// Unless the role has a column, or the column a role.
    pub fn infer(&mut self, role: Role, column: usize) {
        if !self.has(role) && !self.columns.contains(&Some(column)) {
            self.columns[role as usize] = Some(column);
            self.inferred.push((role, column));
        }
    }

    pub fn is_inferred(&self, role: Role) -> bool {
        self.inferred.iter().any(|inferred| inferred.0 == role)
    }

    pub fn has(&self, role: Role) -> bool {
        self.columns[role as usize].is_some()
    }

    pub fn missing(&self, kind: Kind) -> Vec<Role> {
        kind.needs()
            .iter()
            .filter(|roles| !roles.iter().any(|&role| self.has(role)))
            .map(|roles| roles[0])
            .collect()
    }

    /// Whether a row has the cells that are needed, and none past the header.
    pub fn fits(&self, kind: Kind, cells: &ByteRecord) -> bool {
        let mut needed = kind
            .needs()
            .iter()
            .filter_map(|roles| roles.iter().find_map(|&role| self.columns[role as usize]));
        needed.all(|column| column < cells.len()) && cells.iter().skip(self.width).all(is_blank)
    }
}

pub struct Vocabulary {
    /// The role of each header, and its rank among those of that role.
    roles: FxHashMap<String, (Role, usize)>,
    /// Those that the caller named, and that no file has had so far.
    unused: Vec<String>,
}

impl Vocabulary {
    pub fn new(chosen: Vec<(Role, String)>) -> Self {
        let usual = ROLES.iter().flat_map(|&(role, _, headers)| {
            (1..).zip(headers.split(' ')).map(move |(rank, header)| (header.into(), (role, rank)))
        });
        let roles = usual
            .chain(chosen.iter().map(|(role, header)| (loose_name(header), (*role, 0))))
            .collect();
        Self { roles, unused: chosen.into_iter().map(|choice| choice.1).collect() }
    }

    pub fn layout(&mut self, header: &ByteRecord) -> Layout {
        let mut layout = Layout {
            columns: [None; ROLES.len()],
            doubled: None,
            width: header.len(),
            order: None,
            duration_unit: 1.0,
            inferred: Vec::new(),
        };
        let mut ranks = [usize::MAX; ROLES.len()];
        let headers = Vec::from_iter(header.iter().map(|cell| loose_name(&decode(cell))));
        let place = |name: &str| headers.iter().position(|header| header == name);
        // American operators have a total duration too, but not beside TfL's plain number.
        if place("rentalid").or(place("number").and(place("totaldurationms"))).is_some() {
            layout.order = Some(DateOrder::DayFirst);
        } else if place("tripduration").is_some() {
            layout.order = Some(DateOrder::MonthFirst);
        }
        for (column, header) in headers.iter().enumerate() {
            let Some(&(role, rank)) = self.roles.get(header) else { continue };
            self.unused.retain(|chosen| loose_name(chosen) != *header);
            match layout.columns[role as usize] {
                Some(first) if rank == ranks[role as usize] => {
                    layout.doubled = Some((role, [first, column]))
                }
                _ if rank < ranks[role as usize] => {
                    (layout.columns[role as usize], ranks[role as usize]) = (Some(column), rank)
                }
                _ => {}
            }
        }
        // In a list of stations, that is no trip's.
        let id = &mut layout.columns[Role::Id as usize];
        *id = id.or(place("number"));
        layout
    }

    pub fn unused(&self) -> Option<&String> {
        self.unused.first()
    }
}

pub struct Row<'a> {
    pub layout: &'a Layout,
    pub cells: &'a ByteRecord,
    pub file: &'a str,
    /// "line", "station" or "trip", and its number.
    pub at: (&'static str, u64),
    pub has_semicolons: bool,
}

impl Row<'_> {
    /// None for an empty cell, or one that says that it is.
    pub fn get(&self, role: Role) -> Option<Cow<'_, str>> {
        text(self.cells.get(self.layout.columns[role as usize]?)?)
    }

    fn number(&self, role: Role) -> Option<f64> {
        number(&self.get(role)?)
    }

    /// None for a number whose mark may be that of thousands or of decimals.
    pub fn amount(&self, role: Role) -> Option<f64> {
        let text = self.get(role)?;
        number(&text).filter(|_| !is_unclear(&text, self.has_semicolons))
    }

    pub fn position(&self, lat: Role, lon: Role) -> Option<[f64; 2]> {
        let position = [self.number(lat)?, self.number(lon)?];
        (position != [0.0; 2] && position[0].abs() <= 90.0 && position[1].abs() <= 180.0)
            .then_some(position)
    }

    pub fn place(&self) -> String {
        format!("{} {} of `{}`", self.at.0, self.at.1, self.file)
    }

    /// Its place, and what a cell says.
    pub fn quote(&self, role: Role) -> String {
        let text: String = self.get(role).unwrap_or_default().chars().take(40).collect();
        let doubt = match is_unclear(&text, self.has_semicolons) {
            true => ", whose mark may be that of thousands or of decimals",
            false => "",
        };
        format!("`{}` at {}{doubt}", text.escape_debug(), self.place())
    }
}
