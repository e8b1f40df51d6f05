//! Writes a token, all but its signature.

use base64::Engine;
use serde_json::json;

use super::checks::is_esnet;
use super::{BASE64, CALLBACK, Circumstances};
use crate::{Pair, Signing};

/// The two parts to sign, or a code and a cause. The keys stand in order, as RFC 8225 §9 asks.
pub(crate) fn write_claims(request: &Circumstances, signing: &Signing, values: &[String]) -> Result<String, Pair> {
    request.method().map_err(|_| Pair::new("not-an-invite", "only an INVITE can be signed"))?;
    if values.is_empty() {
        return Err(Pair::new("no-priority", "the request has no value to sign"));
    }
    let unreadable = |header| Pair::new("no-party", format!("its {header} header names nobody whom a token can name"));
    let (caller_key, caller) = request.callers.first().ok_or_else(|| unreadable("From"))?.written();
    let (callee_key, callee) = request.callees.first().ok_or_else(|| unreadable("To"))?.written();
    let issued_at = request.time.ok_or_else(|| Pair::new("no-time", "the time is not known"))?;
    let header = json!({ "alg": "ES256", "ppt": "rph", "typ": "passport", "x5u": signing.url });
    let mut payload = json!({
        "dest": { callee_key: [callee] },
        "iat": issued_at,
        "orig": { caller_key: caller },
        "rph": { "auth": values },
    });
    // Any other `sph` would make the whole token fail (RFC 9027 §4).
    if signing.is_callback && request.claims_callback() && values.iter().any(|value| is_esnet(value)) {
        payload.as_object_mut().map(|claims| claims.insert("sph".into(), CALLBACK.into()));
    }
    Ok([header, payload].map(|part| BASE64.encode(part.to_string())).join("."))
}

/// The header line, without its line break, for the parts that a policy gave to sign and their signature.
pub fn identity_line(signed: &str, signature: &[u8], url: &str) -> String {
    format!("Identity: {signed}.{};info=<{url}>;alg=ES256;ppt=rph", BASE64.encode(signature))
}
