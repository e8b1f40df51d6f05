//! The ways in which a token can fail, and the response that stands for each (RFC 8224 §6.2.2).

use crate::Reply;

macro_rules! faults {
    ($($fault:ident $code:literal $status:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Fault { $($fault),* }

        impl Fault {
            pub(crate) const fn code(self) -> &'static str {
                match self { $(Self::$fault => $code),* }
            }

            pub(crate) fn named(code: &[u8]) -> Option<Self> {
                [$(Self::$fault),*].into_iter().find(|fault| fault.code().as_bytes() == code)
            }

            const fn status(self) -> u16 {
                match self { $(Self::$fault => $status),* }
            }
        }
    };
}

faults! {
    Missing "token-missing" 428
    Malformed "token-malformed" 438
    Unsupported "token-unsupported" 438
    WrongCaller "token-wrong-caller" 438
    WrongCallee "token-wrong-callee" 438
    WrongValues "token-wrong-values" 438
    WrongSph "token-wrong-sph" 438
    Stale "token-stale" 403
    FromFuture "token-from-future" 403
    BadSignature "token-bad-signature" 438
    Replayed "token-replayed" 438
    WrongSigner "token-wrong-signer" 437
    Unchecked "token-unchecked" 436
    CertificateNotAllowed "certificate-not-allowed" 436
    CertificateUnavailable "certificate-unavailable" 436
    CertificateUnsupported "certificate-unsupported" 437
    CertificateUntrusted "certificate-untrusted" 437
    CertificateExpired "certificate-expired" 437
    CertificateRevoked "certificate-revoked" 437
}

/// A fault with its cause, which is safe to show.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub fault: Fault,
    pub cause: String,
}

impl Failure {
    pub(crate) fn new(fault: Fault, cause: impl Into<String>) -> Self {
        Self { fault, cause: cause.into() }
    }
}

impl Fault {
    pub(crate) fn reply(self) -> Reply {
        let phrase = match self.status() {
            403 => "Stale Date",
            428 => "Use Identity Header",
            436 => "Bad Identity Info",
            437 => "Unsupported Credential",
            _ => "Invalid Identity Header",
        };
        Reply::new(self.status(), phrase)
    }

    /// The value of the `Reason` header that tells the signer (RFC 9410).
    pub(crate) fn reason(self) -> String {
        let Reply { status, phrase, .. } = self.reply();
        format!("STIR ;cause={status} ;text=\"{phrase}\"")
    }
}
