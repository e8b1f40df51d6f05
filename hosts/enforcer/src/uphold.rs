//! The last word: a decision is held to where its message leaves. See [`rph_core::amendment`].

use rph_core::{Edit, amendment};

use crate::counters::Event;
use crate::{Enforcer, Host};

impl Enforcer {
    /// What must still hold when `message` leaves, after a decision's `edits`. `earlier` is the
    /// message's last amendment, if it has one. Empty if there is nothing to uphold.
    pub fn amend(&self, earlier: &[u8], message: &[u8], edits: &[Edit]) -> Vec<u8> {
        if self.settings.dry_run { Vec::new() } else { amendment::after(earlier, message, edits) }
    }

    /// The message as it must leave, or None if it is already so. `own_lines` are the header lines
    /// that the server's script has added since the decision.
    ///
    /// Without `is_same_message`, it may be another one of the transaction, such as a CANCEL or a later
    /// response, and is corrected only if the edits have clearly been undone in it.
    pub fn uphold(
        &self,
        host: &dyn Host,
        amendment: &[u8],
        message: &[u8],
        own_lines: &[u8],
        is_same_message: bool,
    ) -> Option<Vec<u8>> {
        let applies = is_same_message || amendment::is_undone(amendment, message);
        let corrected = applies.then(|| amendment::uphold(amendment, message, own_lines))??;
        host.count(Event::Upheld as usize);
        Some(corrected)
    }
}
