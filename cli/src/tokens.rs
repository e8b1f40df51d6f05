//! Checks a message's tokens as a server would, but with certificates from files.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use rph_audit::{Assumptions, Dialogs};
use rph_core::passport::has_token;
use rph_core::{Decision, Fact, Request};
use rph_enforcer::{OfflineVerifier, unix_time};
use rph_harness::Instance;
use rph_reader::Message;

use crate::input;
use crate::output::name;

#[derive(clap::Args)]
#[group(id = "tokens")]
pub struct Arguments {
    /// The trust anchors for tokens. Without them, no signature is checked and no token is believed
    #[arg(long, value_name = "FILE")]
    trust: Option<PathBuf>,
    /// The chain that a token's x5u would give, since nothing is fetched; may be repeated
    #[arg(long = "certificate", value_name = "FILE", requires = "trust")]
    certificates: Vec<PathBuf>,
    /// Certificate revocation lists
    #[arg(long, value_name = "FILE", requires = "trust")]
    crl: Option<PathBuf>,
    /// Check tokens at this time, such as 2026-01-02T10:00:00Z, instead of a capture's own or the present
    #[arg(long, value_name = "TIME", value_parser = time)]
    at: Option<u64>,
}

pub fn time(text: &str) -> Result<u64> {
    let time = rph_reader::read_time(text).context("write it as 2026-01-02T10:00:00Z, or as seconds since 1970")?;
    Ok(time.as_secs())
}

/// For the messages that one policy decides on.
pub struct Tokens {
    verifier: Option<OfflineVerifier>,
    at: Option<u64>,
}

impl Arguments {
    pub fn is_given(&self) -> bool {
        self.trust.is_some() || self.at.is_some()
    }

    pub fn open(&self) -> Result<Tokens> {
        let verifier = self.trust.as_ref().map(|trust| {
            let crls = self.crl.as_deref().map(input::read).transpose()?.unwrap_or_default();
            let chains = self.certificates.iter().map(|path| input::read(path)).collect::<Result<_>>()?;
            let files = Vec::from_iter([trust].into_iter().chain(&self.crl).map(|path| name(path))).join(" or ");
            OfflineVerifier::new(&input::read(trust)?, &crls, chains).map_err(|error| anyhow!("{files}: {error}"))
        });
        Ok(Tokens { verifier: verifier.transpose()?, at: self.at })
    }
}

impl Tokens {
    /// As [`Dialogs::decide`], with the facts about the message's tokens.
    pub fn decide(
        &mut self,
        dialogs: &mut Dialogs,
        engine: &mut Instance,
        assumed: &Assumptions,
        message: &Message,
    ) -> Result<Option<Decision>> {
        dialogs.tell(self.facts_for(engine, assumed, message)?);
        Ok(dialogs.decide(engine, assumed, message)?)
    }

    /// The facts about the tokens of a trace's message.
    pub fn facts_for(&mut self, engine: &mut Instance, assumed: &Assumptions, message: &Message) -> Result<Vec<Fact>> {
        let Some(bytes) = assumed.request_bytes(message).filter(|bytes| has_token(bytes)) else {
            return Ok(Vec::new());
        };
        let receiver = message.destination.map(|address| address.to_string()).unwrap_or_default();
        let request = assumed.request(&bytes, message.source.map(|source| source.ip()));
        self.facts(engine, &request, message.time.map(|time| time.as_secs()), &receiver)
    }

    /// The same for a request that was seen at `own_time`.
    pub fn facts(
        &mut self,
        engine: &mut Instance,
        request: &Request,
        own_time: Option<u64>,
        receiver: &str,
    ) -> Result<Vec<Fact>> {
        let time = self.at.or(own_time).unwrap_or_else(unix_time);
        let mut facts = vec![Fact::time(time)];
        if let Some(verifier) = &mut self.verifier {
            let found = verifier.facts(engine, &Request { facts: &facts, ..*request }, time, receiver)?;
            facts.extend(found);
        }
        Ok(facts)
    }
}
