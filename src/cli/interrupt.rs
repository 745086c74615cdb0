//! Ctrl-C.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub const STATUS: u8 = 130;
/// An engine stops well within this. Other work does not look, and is ended after it.
const GRACE: Duration = Duration::from_millis(500);

/// For saving or reporting the runs that are complete.
const PATIENCE: Duration = Duration::from_secs(10);

static HAS_RESULTS: AtomicBool = AtomicBool::new(false);
static REQUESTED: AtomicBool = AtomicBool::new(false);
static WRITING: Mutex<()> = Mutex::new(());

pub fn install() {
    // If this fails, the system's own handling ends the process instead.
    let _ = ctrlc::set_handler(|| {
        REQUESTED.store(true, Relaxed);
        std::thread::sleep(GRACE);
        if HAS_RESULTS.load(Relaxed) {
            std::thread::sleep(PATIENCE);
        }
        let _no_file_half_written = postpone();
        std::process::exit(STATUS.into());
    });
}

/// `has_results` is whether an engine has got anywhere, so that its end is worth a wait.
pub fn requested(has_results: bool) -> bool {
    HAS_RESULTS.fetch_or(has_results && REQUESTED.load(Relaxed), Relaxed);
    REQUESTED.load(Relaxed)
}

/// Keeps the process alive while the guard is held.
pub fn postpone() -> MutexGuard<'static, ()> {
    WRITING.lock().unwrap_or_else(PoisonError::into_inner)
}
