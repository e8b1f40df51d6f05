//! The `rph` command. Every answer comes from the real component, as in the servers.

mod audit;
mod calls;
mod check;
mod conformance;
mod decide;
mod diff;
mod init;
mod input;
mod lookup;
mod one_request;
mod output;
mod pools;
mod sign;
mod simulate;
mod test;
mod tokens;

use std::ffi::OsString;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand};
use output::Output;
use rph_harness::{COMPONENT, Plugin};

/// Checks, tests and explains SIP Resource-Priority (RFC 4412) policies.
#[derive(Parser)]
#[command(name = "rph", version)]
#[command(after_help = "Exit status: 0 done (also for a decision to reject); 1 something was found wrong; \
                        2 wrong usage or unreadable input.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    json: bool,
    /// Use this rph.wasm instead of the built-in one
    #[arg(long, global = true, value_name = "FILE", env = "RPH_COMPONENT")]
    component: Option<OsString>,
}

#[derive(Subcommand)]
enum Command {
    /// Write a ready policy, its tests and the lines for a server
    Init(init::Arguments),
    /// Find a policy's errors and warnings
    Check(check::Arguments),
    /// Run the cases beside a policy
    Test(test::Arguments),
    /// Say what changes from one policy to another
    Diff(diff::Arguments),
    /// Decide on one request, and say why
    Decide(decide::Arguments),
    /// Find what is wrong in traces and captures, and follow their calls
    Audit(audit::Arguments),
    /// Add a token that vouches for a request's priority (RFC 8443)
    Sign(sign::Arguments),
    /// Offer traffic to a pool in virtual time
    Simulate(simulate::Arguments),
    /// Show the pools that servers share through a store
    Pools(pools::Arguments),
    /// Parse a header or its value
    Parse(lookup::ParseArguments),
    /// List the registered namespaces
    Namespaces(lookup::NamespacesArguments),
    /// Check a component against the RFCs
    Conformance,
    /// Write the built-in rph.wasm to a file, or with - to standard output
    Component { file: PathBuf },
    /// Print the policy file's JSON Schema, for editors
    Schema,
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Man {
        /// Write it and one for each command into this folder instead
        folder: Option<PathBuf>,
    },
}

fn main() -> ExitCode {
    let Arguments { command, json, component } = Arguments::parse();
    let mut out = Output::new(json);
    // An empty variable is an unset one, as in the servers.
    let result = run(command, component.filter(|file| !file.is_empty()).map(PathBuf::from), &mut out);
    let flushed = out.flush().or_else(|error| if error.kind() == ErrorKind::BrokenPipe { Ok(()) } else { Err(error) });
    match result.and_then(|sound| Ok(flushed.map(|()| sound)?)) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(1),
        // What SIGPIPE would give.
        Err(error) if output::is_closed(&error) => ExitCode::from(141),
        Err(error) => {
            output::note(format_args!("rph: {error:#}"));
            ExitCode::from(2)
        }
    }
}

/// Whether nothing was found wrong.
fn run(command: Command, component: Option<PathBuf>, out: &mut Output) -> Result<bool> {
    let plugin = || Plugin::open(component.as_deref(), cache_folder().as_deref());
    match command {
        Command::Init(arguments) => init::run(&arguments, out)?,
        Command::Check(arguments) => return check::run(&arguments, &plugin()?, out),
        Command::Test(arguments) => return test::run(&arguments, &plugin()?, out),
        Command::Diff(arguments) => return diff::run(&arguments, &plugin()?, out),
        Command::Decide(arguments) => decide::run(&arguments, &plugin()?, out)?,
        Command::Audit(arguments) => return audit::run(&arguments, &plugin()?, out),
        Command::Sign(arguments) => sign::run(&arguments, &plugin()?, out)?,
        Command::Simulate(arguments) => simulate::run(&arguments, &plugin()?, out)?,
        Command::Pools(arguments) => pools::run(&arguments, out)?,
        Command::Parse(arguments) => return lookup::parse(&arguments, &plugin()?, out),
        Command::Namespaces(arguments) => lookup::namespaces(&arguments, &plugin()?, out)?,
        Command::Conformance => return conformance::run(&plugin()?, out),
        Command::Component { file } if file == Path::new("-") => out.write_all(COMPONENT)?,
        Command::Component { file } => {
            std::fs::write(&file, COMPONENT).with_context(|| format!("cannot write {}", output::name(&file)))?;
        }
        Command::Schema => writeln!(out, "{}", serde_json::to_string_pretty(&rph_core::schema())?)?,
        Command::Completions { shell } => {
            // The generator panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "rph", &mut script);
            out.write_all(&script)?;
        }
        Command::Man { folder: Some(folder) } => clap_mangen::generate_to(Arguments::command(), &folder)
            .with_context(|| format!("cannot write into {}", output::name(&folder)))?,
        Command::Man { folder: None } => clap_mangen::Man::new(Arguments::command()).render(out)?,
    }
    Ok(true)
}

fn cache_folder() -> Option<PathBuf> {
    let chosen = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    Some(chosen.or_else(|| Some(std::env::home_dir()?.join(".cache")))?.join("rph"))
}
