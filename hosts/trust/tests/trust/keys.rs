use openssl::nid::Nid;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::symm::Cipher;
use rph_trust::{Credential, Failure, Fetcher, Hosts, SigningKey, Trust};

use crate::pki::*;

#[test]
fn keys_sign_in_each_format() {
    let family = Family::new();
    let (credential, key) = (family.validate().unwrap(), &family.leaf.draft.key);
    let (curve, sec1) = (oid("1.2.840.10045.3.1.7"), key.ec_key().unwrap().private_key_to_pem().unwrap());
    let scalar = key.ec_key().unwrap().private_key().to_vec_padded(32).unwrap();
    for file in [
        key.private_key_to_pem_pkcs8().unwrap(),
        [&*pem("EC PARAMETERS", &curve), &sec1].concat(),
        [&*family.chain(), &sec1].concat(),
        pem("EC PRIVATE KEY", &sequence(&[&[2, 1, 1], &tagged(4, &scalar), &tagged(0xa0, &curve)])),
        sec1,
    ] {
        let key = SigningKey::from_pem(&file).unwrap();
        assert_eq!(format!("{key:?}"), "SigningKey { .. }");
        let signature = key.sign(b"token").unwrap();
        assert_eq!(credential.verify(b"token", &signature, NOW), Ok(()));
        assert_eq!(credential.verify(b"token", &signature, 0), Err(Failure::Expired));
        assert_eq!(credential.verify(b"other", &signature, NOW), Err(Failure::BadSignature));
        for wrong in [&signature[..63], &[0; 64], &[]] {
            assert_eq!(credential.verify(b"token", wrong, NOW), Err(Failure::BadSignature));
        }
    }
}

#[test]
fn unfit_keys_are_explained() {
    let (key, rsa, cipher) = (key_on(Nid::X9_62_PRIME256V1), Rsa::generate(2048).unwrap(), Cipher::aes_128_cbc());
    for (file, cause) in [
        (key.private_key_to_pem_pkcs8_passphrase(cipher, b"secret"), "encrypted"),
        (key.ec_key().unwrap().private_key_to_pem_passphrase(cipher, b"secret"), "encrypted"),
        (rsa.private_key_to_pem(), "RSA"),
        (PKey::from_rsa(rsa).unwrap().private_key_to_pem_pkcs8(), "RSA"),
        (key_on(Nid::SECP256K1).private_key_to_pem_pkcs8(), "another curve"),
        (PKey::generate_ed25519().unwrap().private_key_to_pem_pkcs8(), "another kind"),
        (key.public_key_to_pem(), "holds no PRIVATE KEY"),
        (Ok(key.private_key_to_pem_pkcs8().unwrap()[..90].into()), "damaged"),
    ] {
        let error = SigningKey::from_pem(&file.unwrap()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn threads_can_share_everything() {
    fn shared<T: Send + Sync>() {}
    shared::<(Trust, Credential, SigningKey, Hosts, Fetcher)>();
}
