//! Keys for shared tables. A caller chooses the texts, so a digest must resist collisions.

use sha2::{Digest as _, Sha256};

pub(crate) type Digest = [u8; 16];

pub(crate) fn digest<const N: usize>(texts: [&[u8]; N]) -> Digest {
    let add = |sum: Sha256, text: &[u8]| sum.chain_update((text.len() as u64).to_le_bytes()).chain_update(text);
    texts.into_iter().fold(Sha256::new(), add).finalize().first_chunk().copied().unwrap_or_default()
}
