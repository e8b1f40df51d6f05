//! What is kept of a validated chain.

use std::ops::RangeInclusive;

use ring::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};

use crate::Failure;
use crate::certificate::Point;

const MOST_CODES: usize = 4;
const LONGEST_CODE: usize = 16;

/// A signer's key, its provider codes and the time in which its path is valid. It holds no pointers, so it can lie in
/// memory that processes share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Credential {
    not_before: u64,
    not_after: u64,
    point: Point,
    /// Padded with zeros.
    codes: [[u8; LONGEST_CODE]; MOST_CODES],
}

impl Credential {
    pub(crate) fn new(point: Point, window: RangeInclusive<u64>, providers: &[String]) -> Result<Self, Failure> {
        let unsupported = |cause| Err(Failure::Unsupported(cause));
        if providers.is_empty() {
            return unsupported("the certificate has no service provider code".into());
        }
        if providers.len() > MOST_CODES {
            return unsupported(format!("the certificate has more than {MOST_CODES} service provider codes"));
        }
        let mut codes = [[0; LONGEST_CODE]; MOST_CODES];
        for (slot, code) in codes.iter_mut().zip(providers) {
            // Hosts pass codes on in lists, where a separator would make one code into two.
            let is_plain = !code.is_empty() && code.bytes().all(|byte| byte.is_ascii_graphic() && byte != b',');
            let Some(slot) = slot.get_mut(..code.len()).filter(|_| is_plain) else {
                return unsupported(format!(
                    "a service provider code is not 1 to {LONGEST_CODE} printable characters without spaces or commas"
                ));
            };
            slot.copy_from_slice(code.as_bytes());
        }
        Ok(Self { not_before: *window.start(), not_after: *window.end(), point, codes })
    }

    /// The service provider codes in the certificate. There is at least one.
    pub fn providers(&self) -> impl Iterator<Item = &str> {
        let codes = self.codes.iter().filter_map(|code| str::from_utf8(code).ok());
        codes.map(|code| code.trim_end_matches('\0')).filter(|code| !code.is_empty())
    }

    /// Checks that the whole path is valid at a time, and then an ES256 signature (r and s, 32 bytes each).
    pub fn verify(&self, signed: &[u8], signature: &[u8], at: u64) -> Result<(), Failure> {
        if !(self.not_before..=self.not_after).contains(&at) {
            return Err(Failure::Expired);
        }
        if self.bare_check(signed, signature) { Ok(()) } else { Err(Failure::BadSignature) }
    }

    /// The library's call alone, as a benchmark's baseline.
    #[doc(hidden)]
    pub fn bare_check(&self, signed: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, &self.point).verify(signed, signature).is_ok()
    }
}
