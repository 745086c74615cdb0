//! Bike sharing, from an operator's files to scenarios and forecasts.
//!
//! A [`Fit`] turns trips, stations and their status into a [`City`]. A [`Day`] simulates that as an
//! ordinary [`Model`](crate::Model), and a [`Forecaster`] looks ahead from a snapshot.
//!
//! ```
//! use paloma_gpu::bikes::{Data, Day, Fit, Runs};
//!
//! let data = Data::new().trips("models/city/trips.csv.gz").stations("models/city/stations.csv");
//! let city = Fit::new(data, "Europe/London").run()?;
//! let outcome = Day::new(&city).runs(Runs::new(100).seed(1)).run()?;
//! assert!(outcome.total.lost_pickups.mean < outcome.trips.mean);
//! # Ok::<(), paloma_gpu::Error>(())
//! ```

mod city;
mod clock;
mod day;
mod fit;
mod forecast;
mod network;
mod read;
mod runs;
mod scenario;
mod snapshot;

pub use city::City;
pub use clock::Days;
pub use day::{Day, Estimate, Hour, Outcome, Service};
pub use fit::Fit;
pub(crate) use forecast::Site;
pub use forecast::{Forecast, Forecaster, Forecasts, Predictor, Score, Scores};
pub use read::{Data, DateOrder};
pub use runs::Runs;

type Result<T, E = crate::Diagnostic> = std::result::Result<T, E>;
