//! The certificates that the operator's CRLs list.
//!
//! OpenSSL's own check wants a current CRL with a verifiable signer for every certificate, which would fail every chain
//! under SHAKEN's one indirect CRL. Its parser also refuses an indirect CRL that is not flagged as one.

use std::collections::HashMap;
use std::sync::Arc;

use openssl::x509::{X509Name, X509NameRef};
use x509_cert::certificate::Raw;
use x509_cert::crl::RevokedCert;
use x509_cert::der::asn1::{AnyRef, ObjectIdentifier};
use x509_cert::der::{Decode, Encode, Tag, TagNumber, Tagged};
use x509_cert::ext::pkix::CrlReason;
use x509_cert::time::Time;

const REASON_CODE: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.29.21");
const CERTIFICATE_ISSUER: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.29.29");
const DIRECTORY_NAME: Tag = Tag::ContextSpecific { number: TagNumber(4), constructed: true };

/// The names of one issuer.
type Issuer = Arc<[X509Name]>;

#[derive(Default)]
pub(crate) struct Revocations {
    /// The issuers that have revoked each serial number.
    issuers: HashMap<Vec<u8>, Vec<Issuer>>,
    next_updates: Vec<u64>,
}

impl Revocations {
    /// Adds a CRL of version 1 or 2 (RFC 5280 §5.1). Gives none if it is malformed.
    pub fn add(&mut self, crl: &[u8]) -> Option<()> {
        let [body, _algorithm, _signature] = <[AnyRef; 3]>::try_from(Vec::from_der(crl).ok()?).ok()?;
        let mut fields = body.decode_as::<Vec<AnyRef>>().ok()?.into_iter().peekable();
        let _version = fields.next_if(|field| field.tag() == Tag::Integer);
        let _algorithm = fields.next()?;
        let issuer = X509Name::from_der(&fields.next()?.to_der().ok()?).ok()?;
        let is_time = |field: &AnyRef| matches!(field.tag(), Tag::UtcTime | Tag::GeneralizedTime);
        let _this_update = fields.next_if(is_time)?;
        if let Some(next_update) = fields.next_if(is_time) {
            self.next_updates.push(Time::from_der(&next_update.to_der().ok()?).ok()?.to_unix_duration().as_secs());
        }
        if let Some(entries) = fields.next_if(|field| field.tag() == Tag::Sequence) {
            self.add_entries(entries.decode_as().ok()?, Arc::new([issuer]))?;
        }
        fields.all(|extensions| extensions.tag().is_context_specific()).then_some(())
    }

    pub fn lists(&self, issuer: &X509NameRef, serial: &[u8]) -> bool {
        let mut names = self.issuers.get(serial).into_iter().flatten().flat_map(|names| names.iter());
        // This ignores case and the string's type, as path validation does.
        names.any(|name| name.try_cmp(issuer).ok().is_none_or(|order| order.is_eq()))
    }

    pub fn outdated(&self, at: u64) -> usize {
        self.next_updates.iter().filter(|&&next_update| next_update < at).count()
    }

    fn add_entries(&mut self, entries: Vec<RevokedCert<Raw>>, mut issuer: Issuer) -> Option<()> {
        for entry in entries {
            let extension = |id| {
                let mut extensions = entry.crl_entry_extensions.iter().flatten();
                extensions.find(|extension| extension.extn_id == id).map(|extension| extension.extn_value.as_bytes())
            };
            // RFC 5280 §5.3.3: an entry's issuer holds for the entries after it too.
            if let Some(names) = extension(CERTIFICATE_ISSUER) {
                let names =
                    Vec::<AnyRef>::from_der(names).ok()?.into_iter().filter(|name| name.tag() == DIRECTORY_NAME);
                issuer = names.map(|name| X509Name::from_der(name.value()).ok()).collect::<Option<_>>()?;
            }
            let reason = extension(REASON_CODE).and_then(|reason| CrlReason::from_der(reason).ok());
            if reason != Some(CrlReason::RemoveFromCRL) {
                self.issuers.entry(entry.serial_number.as_bytes().to_vec()).or_default().push(issuer.clone());
            }
        }
        Some(())
    }
}
