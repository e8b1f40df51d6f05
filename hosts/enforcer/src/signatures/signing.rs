//! Signs a request as it leaves.

use std::sync::Arc;

use rph_core::passport::identity_line;
use rph_core::{Engine, Fact, Request, Signing};
use rph_trust::SigningKey;

use super::unix_time;
use crate::counters::Event;
use crate::{Enforcer, Error, Host};

/// A worker's own copy of the key, with the generation of its file.
pub(crate) type KeyCache = Option<(u64, Arc<SigningKey>)>;

impl Enforcer {
    /// Whether the server has a signing key.
    pub fn can_sign(&self) -> bool {
        self.signatures.as_ref().is_some_and(|signatures| signatures.settings.url.is_some())
    }

    /// The `Identity` line, without its line break, for the bytes of a request as they leave. `values` are those of its
    /// decision. None if there is nothing to sign, or signing has failed: the call then goes on without a token.
    pub fn sign(&mut self, host: &dyn Host, message: &[u8], values: &str, is_callback: bool) -> Option<String> {
        self.refresh(host);
        let line = self.identity(message, values, is_callback).inspect_err(|error| self.report(host, error)).ok()??;
        host.count(Event::TokensSigned as usize);
        Some(line).filter(|_| !self.settings.dry_run)
    }

    fn identity(&mut self, message: &[u8], values: &str, is_callback: bool) -> Result<Option<String>, Error> {
        let unsigned = |cause: &dyn std::fmt::Display| Error::Signatures(format!("a call is not signed: {cause}"));
        let signatures = self.signatures.as_ref().filter(|_| self.can_sign());
        let signatures = signatures.ok_or_else(|| unsigned(&"`signing_key` is not set"))?;
        let url = signatures.settings.url.clone().unwrap_or_default();
        let signing = Signing { url, values: Some(values.into()), is_callback };
        let request = Request { facts: &[Fact::time(unix_time())], ..Request::new(message) };
        let signed = match self.instance.claims(&request, &signing)? {
            Ok(signed) => signed,
            Err(refusal) if ["no-priority", "not-an-invite"].contains(&&*refusal.name) => return Ok(None),
            Err(refusal) => return Err(unsigned(&refusal.value)),
        };
        // The component can be anyone's build.
        if !signed.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(unsigned(&"the component's token is not base64url"));
        }
        let known = self.key.as_ref().map(|(generation, _)| *generation);
        let newer = signatures.state.with(|state| {
            let [.., key] = &state.files;
            (known != Some(state.generation)).then(|| (state.generation, key.to_vec()))
        });
        if let Some((generation, pem)) = newer {
            self.key = Some((generation, SigningKey::from_pem(&pem).map_err(|error| unsigned(&error))?.into()));
        }
        let signature = self.key.as_ref().map(|(_, key)| key.sign(signed.as_bytes())).transpose();
        Ok(signature.map_err(|error| unsigned(&error))?.map(|it| identity_line(&signed, &it, &signing.url)))
    }
}
