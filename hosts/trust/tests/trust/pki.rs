//! Writes certificates and CRLs byte by byte, since libraries refuse to make the oddities that real ones have.

use std::sync::atomic::{AtomicU32, Ordering};

use openssl::base64::encode_block;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private};
use openssl::sign::Signer;
use rph_trust::{Credential, Failure, Trust};
use x509_cert::der::asn1::ObjectIdentifier;

pub const BASIC_CONSTRAINTS: &str = "2.5.29.19";
pub const KEY_USAGE: &str = "2.5.29.15";
pub const TN_AUTH_LIST: &str = "1.3.6.1.5.5.7.1.26";
pub const NOW: u64 = start_of(2030) + 1000;

pub const fn start_of(year: u64) -> u64 {
    ((year - 1970) * 365 + (year - 1969) / 4) * 86_400
}

/// A certificate that is yet to be signed.
#[derive(Clone)]
pub struct Draft {
    pub name: String,
    pub key: PKey<Private>,
    pub years: (u64, u64),
    pub serial: Vec<u8>,
    pub has_null_parameters: bool,
    pub digest: MessageDigest,
    pub extensions: Vec<(&'static str, bool, Vec<u8>)>,
}

pub struct Issued {
    pub draft: Draft,
    pub der: Vec<u8>,
}

impl Draft {
    pub fn authority(name: &str) -> Self {
        static SERIAL: AtomicU32 = AtomicU32::new(0x0100_0000);
        Self {
            name: name.into(),
            key: key_on(Nid::X9_62_PRIME256V1),
            years: (2000, 2049),
            serial: SERIAL.fetch_add(1, Ordering::Relaxed).to_be_bytes().into(),
            has_null_parameters: false,
            digest: MessageDigest::sha256(),
            extensions: vec![
                (BASIC_CONSTRAINTS, true, sequence(&[&[1, 1, 0xff]])),
                (KEY_USAGE, true, vec![3, 2, 2, 4]),
            ],
        }
    }

    pub fn leaf() -> Self {
        let draft = Self::authority("SHAKEN 1234").with(BASIC_CONSTRAINTS, true, &sequence(&[]));
        draft.with(KEY_USAGE, true, &[3, 2, 7, 0x80]).providers(&["1234"])
    }

    pub fn without(mut self, id: &str) -> Self {
        self.extensions.retain(|extension| extension.0 != id);
        self
    }

    pub fn with(self, id: &'static str, is_critical: bool, value: &[u8]) -> Self {
        let mut draft = self.without(id);
        draft.extensions.push((id, is_critical, value.into()));
        draft
    }

    pub fn providers(self, codes: &[&str]) -> Self {
        let entries: Vec<u8> = codes.iter().flat_map(|code| tagged(0xa0, &tagged(0x16, code.as_bytes()))).collect();
        self.with(TN_AUTH_LIST, false, &sequence(&[&entries]))
    }

    pub fn self_signed(self) -> Issued {
        self.clone().sign(&self)
    }

    pub fn by(self, issuer: &Issued) -> Issued {
        self.sign(&issuer.draft)
    }

    fn sign(self, issuer: &Self) -> Issued {
        let is_rsa = issuer.key.id() == Id::RSA;
        let id = match self.digest.type_() {
            _ if is_rsa => "1.2.840.113549.1.1.11",
            Nid::SHA1 => "1.2.840.10045.4.1",
            Nid::SHA384 => "1.2.840.10045.4.3.3",
            Nid::SHA512 => "1.2.840.10045.4.3.4",
            _ => "1.2.840.10045.4.3.2",
        };
        let algorithm = sequence(&[&oid(id), if is_rsa || self.has_null_parameters { &[5, 0] } else { &[] }]);
        let extensions = self.extensions.iter().flat_map(|(id, is_critical, value)| extension(id, *is_critical, value));
        let body = sequence(&[
            &tagged(0xa0, &[2, 1, 2]),
            &tagged(2, &self.serial),
            &algorithm,
            &name(&issuer.name),
            &sequence(&[&time(self.years.0), &time(self.years.1)]),
            &name(&self.name),
            &self.key.public_key_to_der().unwrap(),
            &tagged(0xa3, &sequence(&[&extensions.collect::<Vec<_>>()])),
        ]);
        let signature = Signer::new(self.digest, &issuer.key).unwrap().sign_oneshot_to_vec(&body).unwrap();
        Issued { der: sequence(&[&body, &algorithm, &tagged(3, &[&[0], &*signature].concat())]), draft: self }
    }
}

/// A root, an intermediate and a signer.
pub struct Family {
    pub root: Issued,
    pub authority: Issued,
    pub leaf: Issued,
}

impl Family {
    pub fn new() -> Self {
        Self::of(Draft::authority("Root"), Draft::authority("CA"), Draft::leaf())
    }

    pub fn of(root: Draft, authority: Draft, leaf: Draft) -> Self {
        let root = root.self_signed();
        let authority = authority.by(&root);
        Self { leaf: leaf.by(&authority), root, authority }
    }

    pub fn trust(&self) -> Trust {
        Trust::new(&bundle(&[&self.root]), b"").unwrap()
    }

    pub fn chain(&self) -> Vec<u8> {
        bundle(&[&self.leaf, &self.authority])
    }

    pub fn validate(&self) -> Result<Credential, Failure> {
        self.trust().validate(&self.chain(), NOW)
    }
}

/// A CRL that is due in 2020 and has no real signature. An entry may name its own issuer.
pub fn crl(issuer: &str, is_flagged_indirect: bool, entries: &[(&Issued, Option<&str>)]) -> Vec<u8> {
    let entry = |(certificate, issuer): &(&Issued, Option<&str>)| {
        let names = issuer.map(|issuer| sequence(&[&tagged(0xa4, &name(issuer))]));
        let extensions = names.map(|names| sequence(&[&extension("2.5.29.29", true, &names)]));
        sequence(&[&tagged(2, &certificate.draft.serial), &time(2019), &extensions.unwrap_or_default()])
    };
    let is_version_2 = is_flagged_indirect || entries.iter().any(|entry| entry.1.is_some());
    let entries: Vec<u8> = entries.iter().flat_map(entry).collect();
    let flag = tagged(0xa0, &sequence(&[&extension("2.5.29.28", true, &sequence(&[&[0x84, 1, 0xff]]))]));
    let algorithm = sequence(&[&oid("1.2.840.10045.4.3.2")]);
    let body = sequence(&[
        if is_version_2 { &[2, 1, 1] } else { &[] },
        &algorithm,
        &name(issuer),
        &time(2019),
        &time(2020),
        &if entries.is_empty() { entries } else { sequence(&[&entries]) },
        if is_flagged_indirect { &flag } else { &[] },
    ]);
    sequence(&[&body, &algorithm, &tagged(3, &[0; 9])])
}

pub fn key_on(curve: Nid) -> PKey<Private> {
    EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap().try_into().unwrap()
}

pub fn bundle(certificates: &[&Issued]) -> Vec<u8> {
    certificates.iter().flat_map(|certificate| pem("CERTIFICATE", &certificate.der)).collect()
}

pub fn pem(label: &str, der: &[u8]) -> Vec<u8> {
    let lines: String = der.chunks(48).map(|line| encode_block(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n").into()
}

pub fn tagged(tag: u8, value: &[u8]) -> Vec<u8> {
    let length = match u16::try_from(value.len()).unwrap().to_be_bytes() {
        [0, low @ ..0x80] => vec![low],
        [0, low] => vec![0x81, low],
        [high, low] => vec![0x82, high, low],
    };
    [&[tag], &*length, value].concat()
}

pub fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    tagged(0x30, &parts.concat())
}

pub fn oid(dotted: &str) -> Vec<u8> {
    tagged(6, ObjectIdentifier::new(dotted).unwrap().as_bytes())
}

fn extension(id: &str, is_critical: bool, value: &[u8]) -> Vec<u8> {
    sequence(&[&oid(id), if is_critical { &[1, 1, 0xff] } else { &[] }, &tagged(4, value)])
}

fn name(common: &str) -> Vec<u8> {
    sequence(&[&tagged(0x31, &sequence(&[&oid("2.5.4.3"), &tagged(0x0c, common.as_bytes())]))])
}

fn time(year: u64) -> Vec<u8> {
    tagged(0x17, format!("{:02}0101000000Z", year % 100).as_bytes())
}
