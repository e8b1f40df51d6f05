//! The operator's own key.

use std::fmt;

use openssl::pkey::{Id, PKey};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};

use crate::certificate::p256_point;
use crate::{Error, libcrypto, pem};

/// A private key on P-256.
pub struct SigningKey(EcdsaKeyPair);

impl SigningKey {
    /// Reads the first private key in a file: PKCS#8 or SEC1, not encrypted. No error quotes the file.
    pub fn from_pem(file: &[u8]) -> Result<Self, Error> {
        libcrypto::start();
        let block = pem::blocks(file).into_iter().find(|block| block.label.ends_with("PRIVATE KEY") || block.is_bare());
        let block = block.ok_or_else(|| Error::new("the file holds no PRIVATE KEY or EC PRIVATE KEY block"))?;
        if block.is_encrypted || block.label == "ENCRYPTED PRIVATE KEY" {
            return Err(Error::new("the key is encrypted; decrypt it with `openssl pkey`"));
        }
        if block.label == "OPENSSH PRIVATE KEY" {
            return Err(Error::new("the key is in OpenSSH's format, not PKCS#8 or SEC1"));
        }
        let damaged = || Error::new("the key is damaged");
        // ring reads only PKCS#8, and only with the public key in it.
        let key = block.der.and_then(|der| PKey::private_key_from_der(&der).ok()).ok_or_else(damaged)?;
        let wrong = |kind| Error::new(format!("the key is {kind}, and ES256 needs an EC key on P-256 (prime256v1)"));
        let key = key.ec_key().map_err(|_| wrong(if key.id() == Id::RSA { "RSA" } else { "of another kind" }))?;
        let point = p256_point(&key).ok_or_else(|| wrong("on another curve"))?;
        let scalar = key.private_key().to_vec_padded(32).map_err(|_| damaged())?;
        let algorithm = &ECDSA_P256_SHA256_FIXED_SIGNING;
        let pair = EcdsaKeyPair::from_private_key_and_public_key(algorithm, &scalar, &point, &SystemRandom::new());
        pair.map(Self).map_err(|_| damaged())
    }

    /// An ES256 signature: r and s. Each nonce comes from the kernel, so forked processes never share one.
    pub fn sign(&self, signed: &[u8]) -> Result<[u8; 64], Error> {
        let signature = self.0.sign(&SystemRandom::new(), signed).ok();
        let signature = signature.and_then(|signature| signature.as_ref().try_into().ok());
        signature.ok_or_else(|| Error::new("the system gave no random numbers to sign with"))
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("SigningKey").finish_non_exhaustive()
    }
}
