//! `rph parse` and `rph namespaces`.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail};
use rph_core::text::{brief, decode, place_in_words, suggest};
use rph_core::{Engine, Header, Namespace, RValue, render};
use rph_harness::Plugin;
use serde_json::json;

use crate::input;
use crate::output::Output;

#[derive(clap::Args)]
pub struct ParseArguments {
    /// A value such as "dsn.flash, wps.3", header lines, or - for standard input
    text: OsString,
    /// Read a bare value as that of Accept-Resource-Priority
    #[arg(long)]
    accept: bool,
}

#[derive(clap::Args)]
pub struct NamespacesArguments {
    /// Show this one in full
    name: Option<String>,
}

pub fn parse(arguments: &ParseArguments, plugin: &Plugin, out: &mut Output) -> Result<bool> {
    let mut text = arguments.text.as_encoded_bytes().to_vec();
    if text == b"-" {
        let raw = input::read(Path::new("-"))?;
        text = decode(&raw).as_deref().map_or(&*raw, str::as_bytes).to_vec();
    }
    let (text, mut engine) = (text.trim_ascii(), plugin.instance());
    let mut headers = [Header::ResourcePriority, Header::AcceptResourcePriority];
    headers.rotate_left(arguments.accept.into());
    let mut found = None;
    for header in headers {
        found = found.or(engine.parse_message(header, text)?.transpose().map(|parsed| (header, parsed)));
    }
    let [bare, _] = headers;
    let (header, parsed) = found.map_or_else(|| engine.parse(bare, text).map(|parsed| (bare, parsed)), Ok)?;
    let (registry, values) = (engine.registry()?, parsed.as_deref().unwrap_or_default());
    let meanings = Vec::from_iter(values.iter().map(|value| vec![value.to_string(), meaning(value, &registry)]));
    match &parsed {
        _ if out.is_json => out.json(&json!({
            "header": header.name(),
            "values": Vec::from_iter(values.iter().map(RValue::to_string)),
            "error": parsed.as_ref().err(),
        }))?,
        Ok(values) if values.is_empty() => writeln!(out, "no values, which {} may have", header.name())?,
        Ok(_) => out.table(&meanings)?,
        Err(error) => write!(out, "{}", render(std::slice::from_ref(error), "input", text))?,
    }
    Ok(parsed.is_ok())
}

fn meaning(value: &RValue, registry: &[Namespace]) -> String {
    let Some(namespace) = registry.iter().find(|known| known.name == value.namespace) else {
        return "not of a registered namespace".into();
    };
    match namespace.highest_first.iter().position(|known| *known == value.priority) {
        Some(place) => format!("{}; {}", place_in_words(place, namespace.highest_first.len()), namespace.algorithm),
        None => format!("not a registered value; see `rph namespaces {}`", namespace.name),
    }
}

pub fn namespaces(arguments: &NamespacesArguments, plugin: &Plugin, out: &mut Output) -> Result<()> {
    let mut registry = plugin.instance().registry()?;
    let wanted = arguments.name.as_ref().map(|name| name.trim().to_ascii_lowercase());
    if let Some(name) = &wanted {
        let help = suggest(name, registry.iter().map(|known| &known.name)).map(|help| format!("; {help}"));
        registry.retain(|known| known.name == *name);
        if registry.is_empty() {
            bail!("`{}` is not a registered namespace{}", brief(name), help.unwrap_or_default());
        }
    }
    if out.is_json {
        return Ok(out.json(&registry)?);
    }
    let row = |it: &Namespace| {
        vec![
            it.name.clone(),
            it.algorithm.clone(),
            it.reference.clone().unwrap_or_default(),
            it.highest_first.join(" "),
        ]
    };
    let heading = ["NAMESPACE", "ALGORITHM", "REFERENCE", "VALUES, HIGHEST FIRST"].map(String::from).to_vec();
    out.table(&Vec::from_iter(std::iter::once(heading).chain(registry.iter().map(row))))?;
    if let [Namespace { name, highest_first, .. }] = &*registry {
        let step = |(place, value)| vec![format!("  {name}.{value}"), place_in_words(place, highest_first.len())];
        out.table(&Vec::from_iter(highest_first.iter().enumerate().map(step)))?;
    }
    Ok(())
}
