use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use rph_trust::{Trust, read_folder};

use crate::pki::*;

#[test]
fn bundles_are_read_as_people_save_them() {
    let family = Family::new();
    let ways: [fn(String) -> Vec<u8>; 6] = [
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| text.replace("-----BEGIN", "0 s:CN = Zürich\n-----\n-----BEGIN").into(),
        |text| text.replace('\n', "").into(),
        |text| text.replace('\n', " \n\t").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for save in ways {
        let [anchors, chain] = [bundle(&[&family.root]), family.chain()].map(|file| save(file.try_into().unwrap()));
        Trust::new(&anchors, b"").unwrap().validate(&chain, NOW).unwrap();
    }
}

#[test]
fn bad_bundles_are_named() {
    let root = bundle(&[&Family::new().root]);
    let error = |anchors: &[u8], crls: &[u8]| Trust::new(anchors, crls).err().unwrap().to_string();
    assert!(error(b"", b"").contains("hold no certificate"));
    assert!(error(&[&root, &root[..100]].concat(), b"").contains("item 2 in the trust anchors"));
    assert!(error(&root, b"<html>").contains("holds no CRL"));
    assert!(error(&root, &root).contains("holds no CRL"));
    assert!(error(&root, &pem("X509 CRL", b"nonsense")).contains("item 1 in the CRLs"));
}

/// OpenSSL starts once in a process, so this runs itself again with a configuration that would leave no algorithms.
#[test]
fn openssls_configuration_is_not_read() {
    if let Some(folder) = std::env::var_os("RPH_TEST_FAMILY") {
        let files = read_folder(folder.as_ref()).unwrap();
        Trust::new(&files[0].1, b"").unwrap().validate(&files[1].1, NOW).unwrap();
        return;
    }
    let (family, folder) = (Family::new(), tempfile::tempdir().unwrap());
    let configuration = folder.path().join("openssl.cnf");
    fs::write(folder.path().join("anchors"), &family.root.der).unwrap();
    fs::write(folder.path().join("chain"), family.chain()).unwrap();
    fs::write(&configuration, "openssl_conf = a\n[a]\nalg_section = b\n[b]\ndefault_properties = fips=yes\n").unwrap();
    let mut child = Command::new(std::env::current_exe().unwrap());
    child.arg("openssls_configuration").env("RPH_TEST_FAMILY", folder.path()).env("OPENSSL_CONF", configuration);
    let output = String::from_utf8(child.output().unwrap().stdout).unwrap();
    assert!(output.contains("1 passed"), "{output}");
}

#[test]
fn a_folder_is_read_through_links() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name| folder.path().join(name);
    fs::create_dir_all(at("..data/host")).unwrap();
    fs::write(at("..data/host/a.pem"), "a").unwrap();
    fs::write(at("b.pem"), "b").unwrap();
    for (target, link) in [("..data/host", "host"), (".", "loop"), ("gone", "dangling")] {
        symlink(target, at(link)).unwrap();
    }
    assert_eq!(
        read_folder(folder.path()).unwrap(),
        [("b.pem".into(), b"b".into()), ("host/a.pem".into(), b"a".into())]
    );
}

#[test]
fn a_folder_is_bounded() {
    let folder = tempfile::tempdir().unwrap();
    let error = |name: &str| read_folder(&folder.path().join(name)).unwrap_err().to_string();
    assert!(error("absent").contains("absent"));
    fs::create_dir_all(folder.path().join("d/".repeat(20))).unwrap();
    assert!(error("d").contains("folders deep"));
    fs::create_dir(folder.path().join("large")).unwrap();
    fs::write(folder.path().join("large/big.pem"), [0; 65_537]).unwrap();
    assert!(error("large").contains("big.pem: it is larger"));
}
