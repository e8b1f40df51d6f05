use proptest::prelude::*;
use rph_trust::{Failure, Trust};

use crate::pki::*;

fn is_revoked(family: &Family, crls: &[u8]) -> bool {
    match Trust::new(&family.root.der, crls).unwrap().validate(&family.chain(), NOW) {
        Ok(_) => false,
        Err(Failure::Revoked) => true,
        Err(other) => panic!("{other}"),
    }
}

#[test]
fn a_direct_crl_revokes_its_issuers_certificates_only() {
    let family = Family::new();
    assert!(is_revoked(&family, &crl("CA", false, &[(&family.leaf, None)])));
    assert!(is_revoked(&family, &crl("ca", false, &[(&family.leaf, None)])));
    assert!(is_revoked(&family, &crl("Root", false, &[(&family.authority, None)])));
    assert!(!is_revoked(&family, &crl("Root", false, &[(&family.leaf, None)])));
    assert!(!is_revoked(&family, &crl("CA", false, &[])));
}

#[test]
fn an_indirect_crls_issuer_carries_over() {
    let family = Family::new();
    let (leaf, other) = (&family.leaf, &Draft::leaf().by(&family.authority));
    for is_flagged in [true, false] {
        let revokes = |entries: &[_]| is_revoked(&family, &crl("STI-PA", is_flagged, entries));
        assert!(revokes(&[(leaf, Some("CA"))]));
        assert!(revokes(&[(&family.authority, Some("Root"))]));
        assert!(revokes(&[(&family.root, Some("Root"))]));
        assert!(revokes(&[(other, Some("CA")), (leaf, None)]));
        assert!(!revokes(&[(other, Some("CA"))]));
        assert!(!revokes(&[(leaf, None), (other, Some("CA"))]));
        assert!(!revokes(&[(other, Some("CA")), (other, Some("Another CA")), (leaf, None)]));
    }
}

#[test]
fn serial_numbers_of_every_shape_match() {
    for serial in [vec![0], vec![0, 0x80], vec![0x80, 1], vec![0x55; 24]] {
        let family = Family::of(Draft::authority("Root"), Draft::authority("CA"), Draft { serial, ..Draft::leaf() });
        assert!(is_revoked(&family, &crl("CA", false, &[(&family.leaf, None)])));
    }
}

#[test]
fn an_outdated_crl_among_the_anchors_applies() {
    let family = Family::new();
    let anchors = [pem("X509 CRL", &crl("CA", false, &[(&family.leaf, None)])), bundle(&[&family.root])].concat();
    let trust = Trust::new(&anchors, b"\n").unwrap();
    assert_eq!([start_of(2020), NOW].map(|at| trust.outdated_crls(at)), [0, 1]);
    assert_eq!(trust.validate(&family.chain(), NOW), Err(Failure::Revoked));
}

#[test]
fn a_certificate_among_the_crls_is_no_anchor() {
    let (family, other) = (Family::new(), Family::new());
    let crls = [bundle(&[&other.root]), pem("X509 CRL", &crl("CA", false, &[]))].concat();
    assert!(Trust::new(&family.root.der, &crls).unwrap().validate(&other.chain(), NOW).is_err());
}

#[test]
fn no_crl_in_joined_files_is_lost_silently() {
    let family = Family::new();
    let (empty, listing) = (crl("CA", false, &[]), crl("CA", false, &[(&family.leaf, None)]));
    assert!(is_revoked(&family, &[&*empty, &listing].concat()));
    let (empty_pem, listing_pem) = (pem("X509 CRL", &empty), pem("X509 CRL", &listing));
    assert!(is_revoked(&family, &[&*empty_pem, &listing_pem].concat()));
    for mixed in [[&*empty_pem, &listing].concat(), [&*listing, &empty_pem].concat()] {
        assert!(Trust::new(&family.root.der, &mixed).is_err());
    }
}

#[test]
fn a_damaged_crl_causes_no_panic() {
    let family = Family::new();
    proptest!(|(place: prop::sample::Index, byte: u8)| {
        let mut crl = crl("STI-PA", true, &[(&family.leaf, Some("CA"))]);
        *place.get_mut(&mut crl) = byte;
        let _ = Trust::new(&family.root.der, &crl).map(|trust| trust.validate(&family.chain(), NOW));
    });
}
