//! Reads what STIR needs from a certificate, beyond what path validation looks at.

use openssl::bn::BigNumContext;
use openssl::ec::{EcKeyRef, PointConversionForm};
use openssl::nid::Nid;
use openssl::pkey::HasPublic;
use openssl::x509::X509Ref;
use x509_cert::certificate::{CertificateInner, Raw};
use x509_cert::der::asn1::{AnyRef, Ia5StringRef, ObjectIdentifier};
use x509_cert::der::{self, Decode, Tag, TagNumber, Tagged};
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage};

const TN_AUTH_LIST: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.1.26");

/// An uncompressed point on P-256.
pub(crate) type Point = [u8; 65];

/// A certificate's serial number, and what its extensions say.
pub(crate) struct Details {
    pub serial: Vec<u8>,
    pub is_ca: bool,
    pub may_sign: bool,
    /// The provider codes in the TNAuthList, if there is such a list.
    pub providers: Option<Vec<String>>,
}

impl Details {
    /// The error completes "the certificate ...".
    pub fn of(certificate: &X509Ref) -> Result<Self, &'static str> {
        let der = certificate.to_der().map_err(|_| "is malformed")?;
        // `Raw` takes the overlong serial numbers that some CAs issue.
        let certificate = CertificateInner::<Raw>::from_der(&der).map_err(|_| "is malformed")?;
        let body = certificate.tbs_certificate();
        let constraints = body.get_extension::<BasicConstraints>().map_err(|_| "has malformed basic constraints")?;
        let usage = body.get_extension::<KeyUsage>().map_err(|_| "has a malformed key usage")?;
        let mut lists = body.extensions().into_iter().flatten().filter(|extension| extension.extn_id == TN_AUTH_LIST);
        let providers = lists.next().map(|list| provider_codes(list.extn_value.as_bytes())).transpose();
        if lists.next().is_some() {
            return Err("has more than one TNAuthList");
        }
        Ok(Self {
            serial: body.serial_number().as_bytes().to_vec(),
            is_ca: constraints.is_some_and(|(_, constraints)| constraints.ca),
            may_sign: usage.is_none_or(|(_, usage)| usage.digital_signature()),
            providers: providers.map_err(|_| "has a malformed TNAuthList")?,
        })
    }
}

/// RFC 8226 §9. Numbers and ranges give no authority over priority, so they are passed over.
fn provider_codes(list: &[u8]) -> der::Result<Vec<String>> {
    let mut codes = Vec::new();
    for entry in Vec::<AnyRef>::from_der(list)? {
        match entry.tag() {
            Tag::ContextSpecific { number: TagNumber(0), constructed: true } => {
                codes.push(Ia5StringRef::from_der(entry.value())?.as_str().to_owned());
            }
            Tag::ContextSpecific { number: TagNumber(1..), .. } => {}
            other => return Err(other.value_error().into()),
        }
    }
    Ok(codes)
}

/// A key's public point, if it is on P-256.
pub(crate) fn p256_point(key: &EcKeyRef<impl HasPublic>) -> Option<Point> {
    if key.group().curve_name() != Some(Nid::X9_62_PRIME256V1) {
        return None;
    }
    let mut context = BigNumContext::new().ok()?;
    key.public_key().to_bytes(key.group(), PointConversionForm::UNCOMPRESSED, &mut context).ok()?.try_into().ok()
}
