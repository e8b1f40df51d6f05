//! The `rph` PASSporT in an `Identity` header (RFC 8443, RFC 9027), called a *token* here.
//!
//! Nothing in this crate checks or makes a signature. A host does that, and passes the result as a fact.

mod checks;
mod claims;
mod fault;
mod party;
mod reasons;
mod report;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, general_purpose};
pub(crate) use checks::{Circumstances, Options};
pub use claims::identity_line;
pub(crate) use claims::write_claims;
pub(crate) use fault::{Failure, Fault};
use memchr::{memchr, memchr_iter};
use party::Party;
pub use reasons::remove_own_reasons;
pub use report::{Check, TokenReport, examine};
use serde_json::Value as Json;

use crate::diagnostics::Span;
use crate::message::{Head, parameter};

/// Later tokens of a request are not read.
pub(crate) const MOST_TOKENS: usize = 8;
const LONGEST_TOKEN: usize = 4096;
const SIGNATURE_BYTES: usize = 64;
/// JWS has no padding, but some signers add it.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::URL_SAFE,
    general_purpose::NO_PAD.with_decode_padding_mode(DecodePaddingMode::Indifferent),
);
const CALLBACK: &str = "psap-callback";

/// One `Identity` header with `ppt=rph`.
pub(crate) struct Passport<'a> {
    /// Its place among the request's tokens, from 1.
    pub number: u32,
    line: Span,
    /// The header's value up to its first semicolon, which no JWS holds.
    jws: &'a [u8],
    /// The rest of the value.
    parameters: &'a [u8],
}

/// What a well-formed token says.
pub(crate) struct Content<'a> {
    pub url: &'a str,
    /// The two parts that the signature covers.
    pub signed: &'a str,
    pub signature: Vec<u8>,
    pub issued_at: u64,
    /// In lower case.
    pub values: Vec<String>,
    pub sph: Option<String>,
    caller: Party,
    callees: Vec<Party>,
}

impl<'a> Passport<'a> {
    /// A header of another type, such as SHAKEN's, is not ours to read (RFC 8224 §6.2).
    pub(crate) fn all_in(head: &Head<'a>) -> impl Iterator<Item = Self> {
        let fields = head.fields("Identity").into_iter().filter(|field| field.flaw.is_none());
        let ours = fields.filter_map(|field| {
            let value = head.text(&field.value).trim_ascii();
            let (jws, parameters) = value.split_at_checked(memchr(b';', value)?)?;
            unquoted(parameters, b"ppt")?.eq_ignore_ascii_case(b"rph").then_some((field.line, jws, parameters))
        });
        ours.zip(1..).map(|((line, jws, parameters), number)| Self { number, line, jws, parameters })
    }

    pub(crate) fn content(&self) -> Result<Content<'a>, Failure> {
        let (signed, signature) = self.parts().ok_or_else(|| malformed("it does not have three parts"))?;
        if signed == "." {
            return Err(Failure::new(Fault::Unsupported, "it is in compact form, which RFC 8443 does not define"));
        }
        let [header, payload] = self.objects();
        let url = self.check_header(&header?)?;
        let payload = payload?;
        let signature = BASE64.decode(signature).ok().filter(|it| it.len() == SIGNATURE_BYTES);
        let sph = payload.get("sph").map(|sph| sph.as_str().ok_or_else(|| malformed("its `sph` is not a text")));
        let whole_seconds = |time: &Json| time.as_u64().or(time.as_f64().filter(|it| *it >= 0.0).map(|it| it as u64));
        let mut callers = Party::all_in(payload.get("orig"));
        Ok(Content {
            url,
            signed,
            values: values_in(&payload).ok_or_else(|| malformed("its `rph` has no list `auth`"))?,
            issued_at: payload.get("iat").and_then(whole_seconds).ok_or_else(|| malformed("its `iat` is no number"))?,
            caller: callers.pop().filter(|_| callers.is_empty()).ok_or_else(|| malformed("it needs one `orig`"))?,
            callees: Party::all_in(payload.get("dest")),
            sph: sph.transpose()?.map(String::from),
            signature: signature.ok_or_else(|| malformed("its signature is not 64 bytes in base64url"))?,
        })
    }

    /// The compact form, by which a `Reason` names it (RFC 9410). None if it holds anything but base64url.
    pub(crate) fn compact(&self) -> Option<String> {
        let (_, signature) = self.parts()?;
        let is_signature = BASE64.decode(signature).is_ok_and(|it| it.len() == SIGNATURE_BYTES);
        is_signature.then(|| format!("..{signature}"))
    }

    fn parts(&self) -> Option<(&'a str, &'a str)> {
        let [header, payload, signature] = self.pieces()?;
        let signed = self.jws.get(..header.len() + 1 + payload.len())?;
        str::from_utf8(signed).ok().zip(str::from_utf8(signature).ok())
    }

    fn pieces(&self) -> Option<[&'a [u8]; 3]> {
        let mut dots = memchr_iter(b'.', self.jws);
        let (Some(first), Some(second), None) = (dots.next(), dots.next(), dots.next()) else { return None };
        Some([self.jws.get(..first)?, self.jws.get(first + 1..second)?, self.jws.get(second + 1..)?.trim_ascii_end()])
    }

    /// Its header and its payload.
    fn objects(&self) -> [Result<Json, Failure>; 2] {
        let [header, payload, _] = self.pieces().unwrap_or_default();
        [("header", header), ("payload", payload)].map(|(name, text)| {
            if self.jws.len() + self.parameters.len() > LONGEST_TOKEN {
                return Err(malformed("it is longer than 4 KiB"));
            }
            let json = BASE64.decode(text).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
            json.filter(Json::is_object).ok_or_else(|| malformed(format!("its {name} is no JSON object in base64url")))
        })
    }

    fn info(&self) -> Option<&'a [u8]> {
        parameter(self.parameters, b"info")?.strip_prefix(b"<")?.strip_suffix(b">")
    }

    /// Gives the URL of the certificate (RFC 8224 §4.1).
    fn check_header(&self, header: &Json) -> Result<&'a str, Failure> {
        let text = |key| header.get(key).and_then(Json::as_str);
        if text("alg") != Some("ES256") || unquoted(self.parameters, b"alg").is_some_and(|alg| alg != b"ES256") {
            return Err(Failure::new(Fault::Unsupported, "its `alg` is not ES256"));
        }
        if header.get("crit").is_some() {
            return Err(Failure::new(Fault::Unsupported, "its `crit` requires an extension"));
        }
        if (text("typ"), text("ppt")) != (Some("passport"), Some("rph")) {
            return Err(malformed("its `typ` is not passport, or its `ppt` is not rph"));
        }
        let url = self.info().filter(|it| !it.is_empty() && it.iter().all(u8::is_ascii_graphic));
        let url = url.and_then(|it| str::from_utf8(it).ok()).filter(|url| text("x5u") == Some(url));
        url.ok_or_else(|| malformed("its `x5u` is not the URL in the header's `info`"))
    }
}

/// Whether a message has a token, so that a host need not ask about the others.
pub fn has_token(message: &[u8]) -> bool {
    !urls(message).is_empty()
}

/// For each token of a message, the URL that it gives for its certificate, which may be any bytes or none.
pub fn urls(message: &[u8]) -> Vec<&[u8]> {
    let is_ours = |equals: usize| {
        let value = message.get(equals + 1..).unwrap_or_default().trim_ascii_start();
        value.strip_prefix(b"\"").unwrap_or(value).get(..3).is_some_and(|it| it.eq_ignore_ascii_case(b"rph"))
    };
    // Most messages have no `=rph` anywhere, which is quicker to see.
    if !memchr_iter(b'=', message).any(is_ours) {
        return Vec::new();
    }
    Passport::all_in(&Head::new(message)).take(MOST_TOKENS).map(|token| token.info().unwrap_or_default()).collect()
}

/// Whether a text can stand in `info` and in `x5u`.
pub fn is_url(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !br#"<>"\"#.contains(&byte);
    text.split_once("://").is_some_and(|(scheme, rest)| !scheme.is_empty() && !rest.is_empty())
        && text.len() <= 1024
        && text.bytes().all(is_plain)
}

/// The lines of the tokens that list a value which has been removed. Whoever drops one must sign anew (RFC 8443 §3).
pub(crate) fn untrue_lines(head: &Head, is_removed: impl Fn(&[u8]) -> bool) -> Vec<Span> {
    let is_untrue = |token: &Passport| {
        let [_, payload] = token.objects();
        payload.ok().as_ref().and_then(values_in).into_iter().flatten().any(|value| is_removed(value.as_bytes()))
    };
    Passport::all_in(head).filter(is_untrue).map(|token| token.line).collect()
}

fn values_in(payload: &Json) -> Option<Vec<String>> {
    let values = payload.get("rph")?.get("auth")?.as_array()?;
    values.iter().map(|value| Some(value.as_str()?.to_ascii_lowercase())).collect()
}

/// RFC 8224's grammar has no quotes around a parameter, but RFC 8443's example does.
fn unquoted<'a>(value: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    parameter(value, name).map(|text| if let [b'"', inner @ .., b'"'] = text { inner } else { text })
}

fn malformed(cause: impl Into<String>) -> Failure {
    Failure::new(Fault::Malformed, cause)
}
