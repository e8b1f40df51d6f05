use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::rsa::Rsa;
use proptest::prelude::*;
use rph_trust::{Credential, Failure, Trust};

use crate::pki::*;

fn with_leaf(leaf: Draft) -> Result<Credential, Failure> {
    Family::of(Draft::authority("Root"), Draft::authority("CA"), leaf).validate()
}

fn with_authority(authority: Draft) -> Result<Credential, Failure> {
    Family::of(Draft::authority("Root"), authority, Draft::leaf()).validate()
}

#[track_caller]
fn fails(result: Result<Credential, Failure>, kind: &str, cause: &str) {
    let failure = result.unwrap_err();
    assert_eq!(failure.code(), format!("certificate-{kind}"), "{failure}");
    assert!(failure.to_string().contains(cause), "{failure}");
}

fn is_valid_at(credential: Credential, at: u64) -> bool {
    credential.verify(b"", b"", at) != Err(Failure::Expired)
}

#[test]
fn a_chain_may_hold_the_root_and_strangers_in_any_order() {
    let (family, stranger) = (Family::new(), Draft::authority("Other").self_signed());
    let chain = bundle(&[&family.leaf, &family.root, &stranger, &family.authority]);
    let credential = family.trust().validate(&chain, NOW).unwrap();
    assert_eq!(credential.providers().collect::<Vec<_>>(), ["1234"]);
    assert_eq!(family.validate(), Ok(credential));
}

#[test]
fn an_intermediate_may_be_the_anchor_of_one_der_certificate() {
    let family = Family::new();
    Trust::new(&family.authority.der, b"").unwrap().validate(&family.leaf.der, NOW).unwrap();
}

#[test]
fn real_oddities_validate() {
    let policies = sequence(&[&sequence(&[&oid("2.16.840.1.114569.1.1.1")])]);
    with_leaf(Draft::leaf().with("2.5.29.32", true, &policies)).unwrap();
    with_authority(Draft::authority("CA").with("2.5.29.32", true, &policies)).unwrap();
    with_authority(Draft::authority("CA").with("2.5.29.37", false, &sequence(&[&oid("2.5.29.37.0")]))).unwrap();
    with_leaf(Draft { has_null_parameters: true, ..Draft::leaf() }).unwrap();
    with_leaf(Draft { serial: vec![0x55; 24], ..Draft::leaf() }).unwrap();
    with_leaf(Draft::leaf().with(KEY_USAGE, true, &[3, 2, 5, 0xe0])).unwrap();
    with_leaf(Draft::leaf().without(KEY_USAGE).without(BASIC_CONSTRAINTS)).unwrap();
    for (key, digest) in [
        (key_on(Nid::SECP384R1), MessageDigest::sha384()),
        (key_on(Nid::SECP384R1), MessageDigest::sha256()),
        (key_on(Nid::SECP521R1), MessageDigest::sha512()),
        (Rsa::generate(2048).unwrap().try_into().unwrap(), MessageDigest::sha256()),
    ] {
        let root = Draft { key, digest, ..Draft::authority("Root") };
        Family::of(root, Draft { digest, ..Draft::authority("CA") }, Draft::leaf()).validate().unwrap();
    }
}

#[test]
fn a_path_must_reach_an_anchor() {
    let (family, namesake) = (Family::new(), Family::new());
    let trust = family.trust();
    fails(trust.validate(&namesake.chain(), NOW), "untrusted", "signature");
    fails(trust.validate(&bundle(&[&namesake.leaf, &namesake.authority, &namesake.root]), NOW), "untrusted", "");
    fails(trust.validate(&bundle(&[&namesake.leaf, &family.authority]), NOW), "untrusted", "signature");
    fails(trust.validate(&bundle(&[&family.leaf]), NOW), "untrusted", "intermediate is missing");
    fails(trust.validate(&Draft::leaf().self_signed().der, NOW), "untrusted", "self-signed");
    trust.validate(&family.chain(), NOW).unwrap();
}

#[test]
fn each_certificate_must_suit_its_place() {
    fails(with_leaf(Draft::authority("Signer").providers(&["1234"])), "untrusted", "a CA's");
    fails(with_leaf(Draft::leaf().with(KEY_USAGE, true, &[3, 2, 5, 0x20])), "untrusted", "key usage");
    fails(with_leaf(Draft::leaf().with("1.3.9999.1", true, &[5, 0])), "untrusted", "critical");
    fails(with_leaf(Draft { digest: MessageDigest::sha1(), ..Draft::leaf() }), "untrusted", "weak");
    fails(with_leaf(Draft { key: key_on(Nid::SECP384R1), ..Draft::leaf() }), "unsupported", "P-256");
    fails(with_authority(Draft { name: "CA".into(), ..Draft::leaf() }), "untrusted", "");
    fails(with_authority(Draft::authority("CA").with(KEY_USAGE, true, &[3, 2, 7, 0x80])), "untrusted", "");
    let root = Draft::authority("Root").with(BASIC_CONSTRAINTS, true, &sequence(&[&[1, 1, 0xff], &[2, 1, 0]]));
    fails(Family::of(root, Draft::authority("CA"), Draft::leaf()).validate(), "untrusted", "path length");
}

#[test]
fn a_signer_that_is_an_anchor_cannot_certify_others() {
    let signer = Draft { name: "Signer".into(), ..Draft::leaf() }.self_signed();
    let trust = Trust::new(&signer.der, b"").unwrap();
    trust.validate(&signer.der, NOW).unwrap();
    fails(trust.validate(&Draft::leaf().by(&signer).der, NOW), "untrusted", "");
}

#[test]
fn provider_codes_are_few_and_plain() {
    let codes = ["1", "738J", "0123456789abcdef", "x-y"];
    assert_eq!(with_leaf(Draft::leaf().providers(&codes)).unwrap().providers().collect::<Vec<_>>(), codes);
    for codes in [&[][..], &[""], &["1,2"], &["1 2"], &["1\0"], &["0123456789abcdefg"], &["1", "2", "3", "4", "5"]] {
        fails(with_leaf(Draft::leaf().providers(codes)), "unsupported", "provider code");
    }
    fails(with_leaf(Draft::leaf().without(TN_AUTH_LIST)), "unsupported", "no service provider code");
    let untagged = sequence(&[&tagged(0x13, b"1234")]);
    fails(with_leaf(Draft::leaf().with(TN_AUTH_LIST, false, &untagged)), "unsupported", "malformed TNAuthList");
}

#[test]
fn a_cas_list_limits_the_codes_below_it() {
    with_authority(Draft::authority("CA").providers(&["1", "2", "3", "4", "1234"])).unwrap();
    fails(with_authority(Draft::authority("CA").providers(&["5678"])), "untrusted", "provider 1234");
    let number = sequence(&[&tagged(0xa2, &tagged(0x16, b"1234"))]);
    fails(with_authority(Draft::authority("CA").with(TN_AUTH_LIST, false, &number)), "untrusted", "provider 1234");
    let (root, leaf) = (Draft::authority("Root").providers(&["1234"]), Draft::leaf().providers(&["1234", "5678"]));
    fails(Family::of(root, Draft::authority("CA"), leaf).validate(), "untrusted", "provider 5678");
}

#[test]
fn the_window_is_that_of_the_whole_path_and_fails_only_on_use() {
    let root = Draft { years: (2000, 2022), ..Draft::authority("Root") };
    let authority = Draft { years: (2021, 2040), ..Draft::authority("CA") };
    let family = Family::of(root, authority, Draft { years: (2020, 2025), ..Draft::leaf() });
    for near in [0, NOW, u64::MAX] {
        let credential = family.trust().validate(&family.chain(), near).unwrap();
        let times = [start_of(2021) - 1, start_of(2021), start_of(2022), start_of(2022) + 1];
        assert_eq!(times.map(|at| is_valid_at(credential, at)), [false, true, true, false]);
    }
}

#[test]
fn of_two_paths_the_timely_one_is_taken() {
    let family = Family::new();
    let renew = |years| Draft { years, ..family.authority.draft.clone() }.by(&family.root);
    let (old, new) = (renew((2000, 2010)), renew((2020, 2040)));
    for chain in [bundle(&[&family.leaf, &old, &new]), bundle(&[&family.leaf, &new, &old])] {
        for at in [start_of(2005), NOW] {
            assert!(is_valid_at(family.trust().validate(&chain, at).unwrap(), at));
        }
    }
}

#[test]
fn what_is_no_chain_is_unsupported() {
    let family = Family::new();
    let (trust, chain) = (family.trust(), family.chain());
    for text in [&b""[..], b"<html>Not found</html>", b"0", &chain[..200], &family.leaf.der[..200]] {
        fails(trust.validate(text, NOW), "unsupported", "");
    }
    trust.validate(&chain.repeat(5), NOW).unwrap();
    fails(trust.validate(&[chain.repeat(5), bundle(&[&family.root])].concat(), NOW), "unsupported", "more than 10");
}

#[test]
fn causes_are_short_and_printable() {
    let shown = Failure::Unavailable("a\r\n\u{202e}".repeat(100)).to_string();
    assert!(shown.starts_with("a???a") && shown.len() == 160);
}

#[test]
fn a_damaged_chain_never_gives_another_credential() {
    let family = Family::new();
    let (trust, expected) = (family.trust(), family.validate().unwrap());
    proptest!(|(place: prop::sample::Index, byte: u8)| {
        let mut chain = [&*family.leaf.der, &family.authority.der].concat();
        *place.get_mut(&mut chain) = byte;
        if let Ok(credential) = trust.validate(&chain, NOW) {
            prop_assert_eq!(credential, expected);
        }
    });
}
