//! Validates a signer's chain against the operator's anchors and CRLs.

use std::ops::RangeInclusive;

use openssl::error::ErrorStack;
use openssl::stack::{Stack, StackRef};
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::{X509VerifyFlags, X509VerifyParam};
use openssl::x509::{X509, X509StoreContext, X509VerifyResult};

use crate::certificate::{Details, p256_point};
use crate::libcrypto::{self, seconds};
use crate::revocation::Revocations;
use crate::{Credential, Error, Failure, pem};

const LONGEST_CHAIN: usize = 10;
/// OpenSSL's level for 112 bits: no SHA-1, and no RSA below 2048 bits.
const SECURITY_LEVEL: i32 = 2;

/// Trust anchors and CRLs.
pub struct Trust {
    anchors: Vec<X509>,
    revocations: Revocations,
}

impl Trust {
    /// Reads PEM bundles or DER. CRLs among the anchors count too, and `crls` may be empty.
    ///
    /// An anchor need not be self-signed. The CRLs are the operator's own files, so their signatures are not checked.
    pub fn new(anchors: &[u8], crls: &[u8]) -> Result<Self, Error> {
        libcrypto::start();
        let mut revocations = Revocations::default();
        let (anchors, _) = read_bundle(anchors, "the trust anchors", &mut revocations)?;
        if anchors.is_empty() {
            return Err(Error::new("the trust anchors hold no certificate, as PEM or DER"));
        }
        // A certificate beside the CRLs is their signer's, and no anchor.
        let (_, count) = read_bundle(crls, "the CRLs", &mut revocations)?;
        if count == 0 && !crls.strip_prefix("\u{feff}".as_bytes()).unwrap_or(crls).trim_ascii().is_empty() {
            return Err(Error::new("the file of CRLs holds no CRL, as PEM or DER"));
        }
        Ok(Self { anchors, revocations })
    }

    /// The number of CRLs whose next update is overdue. They still apply.
    pub fn outdated_crls(&self, at: u64) -> usize {
        self.revocations.outdated(at)
    }

    /// Validates what `x5u` gives: the signer's certificate, and then others in any order.
    ///
    /// Time is left to [`Credential::verify`], so that the result can be cached. Where there are several paths, one
    /// that is valid at `near` is preferred.
    pub fn validate(&self, chain: &[u8], near: u64) -> Result<Credential, Failure> {
        let (leaf, others) = read_chain(chain)?;
        let point = leaf.public_key().and_then(|key| key.ec_key()).ok().and_then(|key| p256_point(&key));
        let point = point.ok_or_else(|| unsupported("the certificate's key is not P-256"))?;
        let details = Details::of(&leaf).map_err(|fault| unsupported(&format!("the certificate {fault}")))?;
        if details.is_ca {
            return Err(untrusted("the first certificate is a CA's, not a signer's"));
        }
        if !details.may_sign {
            return Err(untrusted("the certificate's key usage does not allow signatures"));
        }
        let providers = details.providers.unwrap_or_default();

        let own = window(std::slice::from_ref(&leaf)).map_err(malformed)?;
        let near = near.max(*own.start()).min(*own.end());
        let path = match self.path(&leaf, &others, Some(near)).map_err(malformed)? {
            Ok(path) => path,
            Err(_) => self.path(&leaf, &others, None).map_err(malformed)?.map_err(explain)?,
        };
        let credential = Credential::new(point, window(&path).map_err(malformed)?, &providers)?;
        path.iter().try_for_each(|certificate| self.check_in_path(certificate, &providers))?;
        Ok(credential)
    }

    fn check_in_path(&self, certificate: &X509, providers: &[String]) -> Result<(), Failure> {
        let details = Details::of(certificate).map_err(|fault| untrusted(&format!("a CA's certificate {fault}")))?;
        if self.revocations.lists(certificate.issuer_name(), &details.serial) {
            return Err(Failure::Revoked);
        }
        // RFC 8226 §9: a CA's TNAuthList limits every path through it.
        match details.providers.and_then(|limit| providers.iter().find(|code| !limit.contains(code))) {
            Some(code) => Err(untrusted(&format!("a CA in the path may not certify provider {code}"))),
            None => Ok(()),
        }
    }

    /// The path from the leaf to an anchor, both included.
    fn path(
        &self,
        leaf: &X509,
        others: &StackRef<X509>,
        at: Option<u64>,
    ) -> Result<Result<Vec<X509>, X509VerifyResult>, ErrorStack> {
        let mut parameters = X509VerifyParam::new()?;
        parameters.set_auth_level(SECURITY_LEVEL);
        parameters.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        match at.and_then(|at| at.try_into().ok()) {
            Some(at) => parameters.set_time(at),
            None => parameters.set_flags(X509VerifyFlags::NO_CHECK_TIME)?,
        }
        // The time belongs to the store, so each validation has its own. Adding an anchor only counts a reference.
        let mut store = X509StoreBuilder::new()?;
        store.set_param(&parameters)?;
        self.anchors.iter().try_for_each(|anchor| store.add_cert(anchor.clone()))?;
        X509StoreContext::new()?.init(&store.build(), leaf, others, |context| {
            let is_valid = context.verify_cert()?;
            // A bad signature leaves errors in the thread's queue, which a later call would take for its own.
            ErrorStack::get();
            let path = context.chain().filter(|_| is_valid).ok_or(context.error());
            Ok(path.map(|path| path.iter().map(ToOwned::to_owned).collect()))
        })
    }
}

/// Adds a file's CRLs to `revocations`. Gives its certificates and the number of CRLs.
fn read_bundle(file: &[u8], name: &str, revocations: &mut Revocations) -> Result<(Vec<X509>, usize), Error> {
    let (mut certificates, mut crls) = (Vec::new(), 0);
    for (number, block) in (1_usize..).zip(pem::blocks(file)) {
        let damaged = |kind| Error::new(format!("item {number} in {name} is not a readable {kind}"));
        let der = block.der.as_deref().unwrap_or_default();
        if block.is_certificate() {
            certificates.push(X509::from_der(der).map_err(|_| damaged("certificate"))?);
        } else if block.is_bare()
            && let Ok(certificate) = X509::from_der(der)
        {
            certificates.push(certificate);
        } else if block.is_crl() || block.is_bare() {
            let kind = if block.is_crl() { "CRL" } else { "certificate or CRL" };
            revocations.add(der).ok_or_else(|| damaged(kind))?;
            crls += 1;
        } else if block.der.is_none() && !block.is_encrypted {
            return Err(damaged("PEM block"));
        }
    }
    Ok((certificates, crls))
}

fn read_chain(chain: &[u8]) -> Result<(X509, Stack<X509>), Failure> {
    if chain.len() as u64 > crate::LARGEST_CHAIN {
        return Err(unsupported("the chain is larger than 64 KiB"));
    }
    let mut blocks = pem::blocks(chain);
    blocks.retain(|block| block.is_certificate() || block.is_bare());
    if blocks.len() > LONGEST_CHAIN {
        return Err(unsupported(&format!("the chain has more than {LONGEST_CHAIN} certificates")));
    }
    let mut certificates = blocks.iter().map(|block| X509::from_der(block.der.as_deref().unwrap_or_default()));
    let leaf = certificates.next().ok_or_else(|| unsupported("it is not a certificate, as PEM or DER"))?;
    let mut others = Stack::new().map_err(malformed)?;
    certificates.try_for_each(|certificate| others.push(certificate?)).map_err(malformed)?;
    Ok((leaf.map_err(malformed)?, others))
}

/// The time in which all are valid, which may be empty.
fn window(certificates: &[X509]) -> Result<RangeInclusive<u64>, ErrorStack> {
    certificates.iter().try_fold(0..=u64::MAX, |window, certificate| {
        let (start, end) = (seconds(certificate.not_before())?, seconds(certificate.not_after())?);
        Ok(start.max(*window.start())..=end.min(*window.end()))
    })
}

fn explain(result: X509VerifyResult) -> Failure {
    untrusted(match result.as_raw() {
        openssl_sys::X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY => {
            "the chain leads to no trust anchor: its root is not trusted, or an intermediate is missing"
        }
        openssl_sys::X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN => "the chain's root is not a trust anchor",
        _ => result.error_string(),
    })
}

fn malformed(_: ErrorStack) -> Failure {
    unsupported("a certificate in the chain is malformed")
}

fn unsupported(cause: &str) -> Failure {
    Failure::Unsupported(cause.to_owned())
}

fn untrusted(cause: &str) -> Failure {
    Failure::Untrusted(cause.to_owned())
}
