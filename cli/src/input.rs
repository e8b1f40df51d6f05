//! Policies, traces and what is known about a caller, as several commands take them.

use std::fs::File;
use std::io::{self, Read};
use std::net::IpAddr;
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::ProgressBar;
use rph_audit::Assumptions;
use rph_core::{Engine, Fact, MAX_POLICY_BYTES, render};
use rph_harness::{Instance, Plugin};
use rph_reader::{Item, Message};

use crate::output::{self, name};
use crate::tokens;

const BIG_FILE: u64 = 32 << 20;

#[derive(clap::Args)]
pub struct Caller {
    /// The sender's address. A trace's own gives way to it only in `decide`
    #[arg(long, value_name = "IP")]
    source: Option<IpAddr>,
    /// Whom the server has authenticated, such as ops@example.mil
    #[arg(long, value_name = "ID")]
    user: Option<String>,
    /// The Request-URI, for input that is only header lines
    #[arg(long, value_name = "URI")]
    to: Option<String>,
    /// What the server's script has looked up, such as group=duty-officers or entitled=wps.2; may be repeated
    #[arg(long = "fact", value_name = "NAME=VALUE", value_parser = fact)]
    facts: Vec<Fact>,
    /// The label of the peer that the request goes to; the values are then those that it gets
    #[arg(long, value_name = "LABEL")]
    peer: Option<String>,
    /// The address that the request goes to; the values are then those that it gets
    #[arg(long, value_name = "IP")]
    next_hop: Option<IpAddr>,
    #[command(flatten)]
    pub tokens: tokens::Arguments,
}

fn fact(text: &str) -> Result<Fact> {
    let (name, value) = text.split_once('=').context("write a name and a value, as in entitled=wps.2")?;
    Ok(Fact::new(name.trim(), value))
}

impl Caller {
    pub fn assumptions(&self, hints: u32) -> Assumptions {
        Assumptions { source: self.source, user: self.user.clone(), to: self.to.clone(), hints }
    }

    /// A name that no decision reads is noted, and passed on: a component of one's own may read it.
    pub fn facts(&self) -> Vec<Fact> {
        self.facts.iter().filter_map(Fact::complaint).for_each(|cause| output::note(format_args!("note: {cause}")));
        let peer = self.peer.as_deref().map(|label| Fact::new(Fact::PEER, label));
        let next_hop = self.next_hop.map(|address| Fact::new(Fact::NEXT_HOP, address.to_string()));
        self.facts.iter().cloned().chain(peer).chain(next_hop).collect()
    }

    /// Refuses these options in a run that decides on nothing, as they would do nothing.
    pub fn refuse_without(&self, option: &str) -> Result<()> {
        let is_given = self.source.is_some() || self.user.is_some() || self.to.is_some();
        ensure!(!is_given, "--source, --user and --to are for decisions, which need {option}");
        ensure!(self.facts().is_empty(), "--fact, --peer and --next-hop are for decisions, which need {option}");
        ensure!(!self.tokens.is_given(), "--trust and --at are for decisions, which need {option}");
        Ok(())
    }
}

/// The errors of a run over several files, in which one bad file does not cost the report on the others.
#[derive(Default)]
pub struct Errors(Option<anyhow::Error>);

impl Errors {
    /// Keeps an error for the end of the run, unless it is that the output has closed.
    pub fn defer<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(error) if !output::is_closed(&error) => {
                self.0.replace(error).into_iter().for_each(|earlier| output::note(format_args!("rph: {earlier:#}")));
                Ok(None)
            }
            result => result.map(Some),
        }
    }

    pub fn or<T>(self, value: T) -> Result<T> {
        self.0.map_or(Ok(value), Err)
    }
}

/// A file, or standard input for `-`. It is cut just past the largest size that a policy may have.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = open(path)?.0.take(MAX_POLICY_BYTES as u64 + 1).read_to_end(&mut bytes);
    read.map(|_| bytes).with_context(|| format!("cannot read {}", name(path)))
}

fn open(path: &Path) -> Result<(Box<dyn Read>, u64)> {
    if path == "-" {
        return Ok((Box::new(io::stdin()), 0));
    }
    let file = File::open(path).with_context(|| format!("cannot read {}", name(path)))?;
    let length = file.metadata().map_or(0, |found| found.len());
    Ok((Box::new(file), length))
}

pub fn load_policy(plugin: &Plugin, path: &Path) -> Result<Instance> {
    compile(plugin, path, &read(path)?)
}

pub fn compile(plugin: &Plugin, path: &Path, text: &[u8]) -> Result<Instance> {
    let mut instance = plugin.instance();
    let invalid = |errors: Vec<_>| anyhow!("the policy is invalid\n{}", render(&errors, &name(path), text));
    instance.compile(text)?.map_err(invalid)?;
    Ok(instance)
}

/// Gives each SIP message of a trace or capture to `visit`. What cannot be read is noted.
pub fn each_message(path: &Path, visit: impl FnMut(&Message, &ProgressBar) -> Result<()>) -> Result<()> {
    each_item(path, messages(visit))
}

/// The same, with the notices too.
pub fn each_item(path: &Path, visit: impl FnMut(&Item, &ProgressBar) -> Result<()>) -> Result<()> {
    let (file, length) = open(path)?;
    each_item_in(path, file, length, visit)
}

/// The same, for one of several inputs that are read at one time.
pub fn each_item_without_progress(path: &Path, visit: impl FnMut(&Item, &ProgressBar) -> Result<()>) -> Result<()> {
    each_item_in(path, open(path)?.0, 0, visit)
}

pub fn messages(
    mut visit: impl FnMut(&Message, &ProgressBar) -> Result<()>,
) -> impl FnMut(&Item, &ProgressBar) -> Result<()> {
    move |item, bar| if let Item::Message(message) = item { visit(message, bar) } else { Ok(()) }
}

pub fn each_item_in(
    path: &Path,
    input: impl Read,
    length: u64,
    mut visit: impl FnMut(&Item, &ProgressBar) -> Result<()>,
) -> Result<()> {
    let (bar, mut result, mut found) = (output::progress(length, length >= BIG_FILE), Ok(()), false);
    let read = rph_reader::read(bar.wrap_read(input), |item| {
        result = visit(&item, &bar);
        match item {
            Item::Message(_) => found = true,
            Item::Notice(notice) => {
                let place = notice.place.map(|place| format!(", {place}")).unwrap_or_default();
                bar.suspend(|| {
                    output::note(format_args!("{}{place}: note: {} [{}]", name(path), notice.text, notice.code))
                });
            }
        }
        if result.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    result?;
    read.with_context(|| format!("cannot read {}", name(path)))?;
    ensure!(found, "found no SIP message or header in {}", name(path));
    Ok(())
}
