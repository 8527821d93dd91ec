//! A module for each command.

mod assign;
mod batch;
mod check;
mod costs;
mod fixed;
mod permanent;
mod plan;
mod rake;
mod scale;
mod show;
mod signed;
mod transport;

use std::io::{self, Write};

use clap::CommandFactory;

use crate::Run;
use crate::args::{Cli, Command, Completions};
use crate::failure::Result;

pub fn run(command: &Command, run: &mut Run) -> Result<()> {
    match command {
        Command::Scale(args) => scale::run(args, run),
        Command::Check(args) => check::run(args, run),
        Command::Show(args) => show::run(args, run),
        Command::Rake(args) => rake::run(args, run),
        Command::Transport(args) => transport::run(args, run),
        Command::Assign(args) => assign::run(args, run),
        Command::Batch(args) => batch::run(args, run),
        Command::Equilibrate(args) => signed::equilibrate(args, run),
        Command::Balance(args) => signed::balance(args, run),
        Command::Permanent(args) => permanent::run(args, run),
        Command::Devices => crate::device::list(&mut run.summary),
        Command::Completions(args) => completions(args, run),
    }
}

fn completions(args: &Completions, run: &mut Run) -> Result<()> {
    // The generator panics if a write fails, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "matscale", &mut script);
    run.summary.stdout_is_taken = true;
    match io::stdout().write_all(&script) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
