//! `rph sign`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use rph_audit::Assumptions;
use rph_core::message::add_headers;
use rph_core::passport::{examine, identity_line, is_url};
use rph_core::text::printable;
use rph_core::{Engine, Fact, Request, Signing};
use rph_harness::Plugin;
use rph_trust::SigningKey;

use crate::one_request::OneRequest;
use crate::output::{Output, name};
use crate::{input, tokens};

/// Only a policy's table `[tokens]` has a say in a token, and this one has none.
const NO_POLICY: &[u8] = b"version = 1\norder = ['ets']";

#[derive(clap::Args)]
pub struct Arguments {
    /// The private key: P-256, in PEM
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Where verifiers find the key's certificate
    #[arg(long, value_name = "URL")]
    url: String,
    /// Also vouch for `Priority: psap-callback`
    #[arg(long, value_parser = ["psap-callback"])]
    sph: Option<String>,
    /// Sign at this time, such as 2026-01-02T10:00:00Z, instead of the present
    #[arg(long, value_name = "TIME", value_parser = tokens::time)]
    at: Option<u64>,
    /// Name the caller as this policy's `[tokens]` table says
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// A file with an INVITE, or a trace of one; - for standard input. All its values are signed
    message: PathBuf,
}

pub fn run(arguments: &Arguments, plugin: &Plugin, out: &mut Output) -> Result<()> {
    ensure!(is_url(&arguments.url), "--url takes one whole URL, such as https://cr.example.net/a.pem");
    let key = SigningKey::from_pem(&input::read(&arguments.key)?).with_context(|| name(&arguments.key))?;
    let mut engine = match &arguments.policy {
        Some(path) => input::load_policy(plugin, path)?,
        None => input::compile(plugin, Path::new("the built-in policy"), NO_POLICY)?,
    };
    let OneRequest { message, .. } = OneRequest::read(&arguments.message, &Assumptions::default())?;
    let facts = &[Fact::time(arguments.at.unwrap_or_else(rph_enforcer::unix_time))];
    let signing = Signing { url: arguments.url.clone(), values: None, is_callback: arguments.sph.is_some() };
    let signed = engine.claims(&Request { facts, ..Request::new(&message) }, &signing)?;
    let signed = signed.map_err(|cause| anyhow!("{} cannot be signed: {}", name(&arguments.message), cause.value))?;
    let line = identity_line(&signed, &key.sign(signed.as_bytes())?, &signing.url);
    let message = add_headers(&message, std::slice::from_ref(&line)).context("the request has no request line")?;
    let has_sph = || examine(&Request::new(&message), None).last().is_some_and(|token| token.has_sph);
    ensure!(
        !signing.is_callback || has_sph(),
        "--sph needs a request with `Priority: psap-callback` and an esnet value"
    );
    if out.is_json {
        let identity = line.split_once(' ').map(|(_, value)| value);
        return Ok(
            out.json(&serde_json::json!({ "identity": identity, "message": String::from_utf8_lossy(&message) }))?
        );
    }
    // A file or a pipe needs the very bytes, and a terminal must not obey them.
    match std::io::IsTerminal::is_terminal(&std::io::stdout()) {
        true => String::from_utf8_lossy(&message)
            .lines()
            .try_for_each(|it| writeln!(out, "{}", printable(it.as_bytes())))?,
        false => out.write_all(&message)?,
    }
    Ok(())
}
