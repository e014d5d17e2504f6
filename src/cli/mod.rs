//! The command line: one file a subcommand.

mod check;
mod client;
mod completion;
mod demo;
mod drain;
mod explain;
mod generate;
mod hss;
mod input;
mod malicious;
mod messages;
mod profile;
mod serve;
mod spending;
mod subscriber;
mod trace;

use std::error::Error;
use std::io;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// How a subcommand ended. An error is printed on standard error, and the exit status is 1.
type Outcome = Result<(), Box<dyn Error>>;

/// An MMTEL application server for IMS
#[derive(Debug, Parser)]
#[command(name = "mmtel", version, after_help = "To see it work, run `mmtel demo`.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the server
    #[command(
        after_help = "SIGTERM or SIGINT drains it, SIGUSR2 stops it for a restart, and SIGHUP reloads."
    )]
    Serve(serve::Arguments),
    /// Run the server with sample subscribers, and show calls through it
    Demo(demo::Arguments),
    /// Validate the settings, of a file and of the environment
    Check(check::Arguments),
    /// Show what would happen to a call, and which rule decides it
    Explain(explain::Arguments),
    /// Follow one subscriber's messages and decisions on a running server
    Trace(trace::Arguments),
    /// Provision subscribers, through a running server
    Subscriber(subscriber::Arguments),
    /// List and revoke requests to be called back, through a running server
    Completion(completion::Arguments),
    /// Read and reset what a subscriber has spent, through a running server
    Spending(spending::Arguments),
    /// Show and set what waits in a subscriber's mailbox, through a running server
    Messages(messages::Arguments),
    /// List and delete the records of malicious calls, through a running server
    MaliciousCall(malicious::Arguments),
    /// Have a node of a cluster give its calls to the others, so that it can be stopped
    Drain(drain::Arguments),
    /// Work on profile files
    Profile(profile::Arguments),
    /// Run an HSS that speaks Sh, for labs and tests
    Hss(hss::Arguments),
    /// Print completions for a shell, or the manual page
    Generate(generate::Arguments),
}

/// Runs the `mmtel` command with the arguments of this process.
pub fn run() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Demo(arguments) => demo::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Explain(arguments) => explain::run(arguments),
        Command::Trace(arguments) => trace::run(arguments),
        Command::Subscriber(arguments) => subscriber::run(arguments),
        Command::Completion(arguments) => completion::run(arguments),
        Command::Spending(arguments) => spending::run(arguments),
        Command::Messages(arguments) => messages::run(arguments),
        Command::MaliciousCall(arguments) => malicious::run(arguments),
        Command::Drain(arguments) => drain::run(arguments),
        Command::Profile(arguments) => profile::run(arguments),
        Command::Hss(arguments) => hss::run(arguments),
        Command::Generate(arguments) => generate::run(arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&*error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("mmtel: {error}");
            ExitCode::FAILURE
        }
    }
}

/// As when `head` has seen enough.
fn is_closed_pipe(error: &(dyn Error + 'static)) -> bool {
    let cause = match error.downcast_ref().map(csv::Error::kind) {
        Some(csv::ErrorKind::Io(cause)) => Some(cause),
        _ => error.downcast_ref::<io::Error>(),
    };
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// For what peers have written, who must not be able to steer a terminal.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}
