//! Why a token's certificate or signature is not accepted, and why a configuration is not.

use std::fmt;

/// Causes quote strangers' URLs and certificates, and end up in logs.
const LONGEST_CAUSE: usize = 160;

/// Why a token cannot be believed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The URL is not one that may be fetched.
    NotAllowed(String),
    /// The chain could not be had.
    Unavailable(String),
    /// It is no certificate, or not one that can sign a PASSporT.
    Unsupported(String),
    /// No valid path leads to a trust anchor.
    Untrusted(String),
    /// A certificate in the path has expired, or is not valid yet.
    Expired,
    /// A CRL lists a certificate in the path.
    Revoked,
    /// The certificate's key did not make the signature.
    BadSignature,
}

impl Failure {
    /// The reason code.
    pub fn code(&self) -> &'static str {
        match self {
            Self::NotAllowed(_) => "certificate-not-allowed",
            Self::Unavailable(_) => "certificate-unavailable",
            Self::Unsupported(_) => "certificate-unsupported",
            Self::Untrusted(_) => "certificate-untrusted",
            Self::Expired => "certificate-expired",
            Self::Revoked => "certificate-revoked",
            Self::BadSignature => "token-bad-signature",
        }
    }
}

/// The cause, as one short line of printable ASCII.
impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = match self {
            Self::NotAllowed(cause) | Self::Unavailable(cause) | Self::Unsupported(cause) | Self::Untrusted(cause) => {
                cause
            }
            Self::Expired => "a certificate in the chain has expired or is not valid yet",
            Self::Revoked => "a certificate in the chain is revoked",
            Self::BadSignature => "the signature was not made with the certificate's key",
        };
        let printable = |letter| if matches!(letter, ' '..='~') { letter } else { '?' };
        out.write_str(&cause.chars().take(LONGEST_CAUSE).map(printable).collect::<String>())
    }
}

impl std::error::Error for Failure {}

/// What is wrong with the operator's configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(String);

impl Error {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for Error {}
