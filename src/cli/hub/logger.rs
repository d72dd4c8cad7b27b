//! The hub's log: one line of plain text for each message, on standard error.

use std::io::Write;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::cli::output::plain;

/// A message is cut here, since a stranger's claims can be in it.
const MESSAGE_LETTERS: usize = 2000;
/// Lines that one [`Throttle`] lets through in each [`WINDOW`].
const LINES_PER_WINDOW: u32 = 20;
const WINDOW: Duration = Duration::from_secs(10);

struct Logger;

impl Log for Logger {
    /// Other crates' messages could hold a URL with its password.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("tokengate")
    }

    fn log(&self, record: &Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let message: String = record.args().to_string().chars().take(MESSAGE_LETTERS).collect();
        let level = record.level().as_str().to_ascii_lowercase();
        let line = format!("{:.3} {level}: {}\n", jiff::Timestamp::now(), plain(&message));
        // With standard error gone there is nowhere left to complain.
        let _ = std::io::stderr().write_all(line.as_bytes());
    }

    fn flush(&self) {}
}

pub fn install() {
    if log::set_logger(&Logger).is_ok() {
        log::set_max_level(LevelFilter::Info);
    }
}

/// For messages that others can cause at will, so that they cannot fill a disk.
#[derive(Default)]
pub struct Throttle(Mutex<Option<(Instant, u32)>>);

impl Throttle {
    pub fn log(&self, level: Level, message: std::fmt::Arguments<'_>) {
        let lines = {
            let mut window = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            window.take_if(|(began, _)| began.elapsed() > WINDOW);
            let (_, lines) = window.get_or_insert_with(|| (Instant::now(), 0));
            *lines = lines.saturating_add(1);
            *lines
        };
        match lines {
            ..LINES_PER_WINDOW => log::log!(level, "{message}"),
            LINES_PER_WINDOW => log::log!(level, "{message} (more of these are left out for now)"),
            _ => {}
        }
    }
}
