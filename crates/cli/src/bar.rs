//! A progress bar on standard error, for long work on a terminal.
//!
//! A thread of its own draws it, so it keeps time through a long read or pass, and a solver pays
//! only for a lock.

use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use matscale::Progress;
use terminal_size::terminal_size_of;
use unicode_width::UnicodeWidthChar;

use crate::words::counted;

/// Work that ends sooner than this shows no bar, which would only flicker.
const DELAY: Duration = Duration::from_millis(400);
/// Between two drawings.
const TICK: Duration = Duration::from_millis(100);
/// The characters of the bar itself.
const CELLS: usize = 24;

/// How far a stage has come.
#[derive(Clone, Copy)]
pub enum Step {
    /// `partial` is the share of a long sweep that is done.
    Passes {
        passes: usize,
        error: f64,
        partial: Option<f32>,
    },
    /// Work that is no solve, of which only the share is known.
    Share,
    Items {
        done: usize,
        noun: &'static str,
    },
}

#[derive(Default)]
struct State {
    stage: String,
    /// The share that is done, and its details.
    progress: Option<(f64, Step)>,
}

/// Draws nothing unless standard error is a terminal. Dropping it clears its line.
pub struct Bar(Option<Painter>);

struct Painter {
    state: Arc<Mutex<State>>,
    stop: Sender<()>,
    thread: JoinHandle<()>,
}

impl Bar {
    pub fn new(wanted: bool) -> Self {
        let dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        if !wanted || dumb || !std::io::stderr().is_terminal() {
            return Self(None);
        }
        let state = Arc::new(Mutex::new(State::default()));
        let (shared, (stop, stopped)) = (Arc::clone(&state), channel());
        let thread = std::thread::Builder::new().spawn(move || {
            let (start, mut wait, mut drawn) = (Instant::now(), DELAY, 0);
            while stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                let state = shared.lock().unwrap_or_else(PoisonError::into_inner);
                let line = state.line(start.elapsed());
                drop(state);
                drawn = draw(&line, drawn);
                wait = TICK;
            }
            draw("", drawn);
        });
        Self(thread.ok().map(|thread| Painter {
            state,
            stop,
            thread,
        }))
    }

    /// Begins a stage whose length is not known yet.
    pub fn stage(&self, stage: impl Into<String>) {
        self.update(|state| (state.stage, state.progress) = (stage.into(), None));
    }

    pub fn advance(&self, share: f64, step: Step) {
        self.update(|state| state.progress = Some((share, step)));
    }

    /// An observer for work that is no solve.
    pub fn see(&self, progress: &Progress<f64>) -> ControlFlow<()> {
        if let Some(share) = progress.partial {
            self.advance(share.into(), Step::Share);
        }
        ControlFlow::Continue(())
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        if let Some(painter) = &self.0 {
            change(&mut painter.state.lock().unwrap_or_else(PoisonError::into_inner));
        }
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        if let Some(painter) = self.0.take() {
            drop(painter.stop);
            let _ = painter.thread.join();
        }
    }
}

impl State {
    fn line(&self, elapsed: Duration) -> String {
        let (stage, seconds) = (&self.stage, elapsed.as_secs_f64());
        let Some((share, step)) = self.progress else {
            return format!("{stage}  {seconds:.1} s");
        };
        let filled = "=".repeat((share.clamp(0.0, 1.0) * CELLS as f64) as usize);
        let detail = match step {
            Step::Passes {
                passes,
                error,
                partial,
            } => {
                let error = error.is_finite().then(|| format!(", error {error:.1e}"));
                let sweep = partial.map(|share| format!(", sweep {:.0}%", 100.0 * share));
                counted(passes, "pass") + &String::from_iter(error.into_iter().chain(sweep))
            }
            Step::Share => format!("{:.0}%", 100.0 * share),
            Step::Items { done, noun } => counted(done, noun),
        };
        format!("{stage} [{filled:CELLS$}] {seconds:.1} s  {detail}")
    }
}

/// Writes `line` over one that was `drawn` columns wide, and returns its own width. It uses no
/// escape code, so a killed run leaves the terminal as it was.
fn draw(line: &str, drawn: usize) -> usize {
    let mut stderr = std::io::stderr();
    let room = terminal_size_of(&stderr).map_or(80, |(width, _)| usize::from(width.0)) - 1;
    let (mut shown, mut width) = (String::new(), 0);
    for c in line.chars() {
        let wider = width + c.width().unwrap_or(0);
        if wider > room {
            break;
        }
        shown.push(c);
        width = wider;
    }
    if width + drawn > 0 {
        let rest = " ".repeat(drawn.min(room).saturating_sub(width));
        let _ = stderr.write_all(format!("\r{shown}{rest}\r").as_bytes());
    }
    width
}
