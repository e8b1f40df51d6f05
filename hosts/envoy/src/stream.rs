//! Both directions of one connection, without I/O.

use rph_enforcer::Host;

use crate::direction::Direction;
use crate::framer::{Frame, Violation};
use crate::gate::{Gate, Peer, Verdict};

/// Refusals that wait for the end of a message from upstream.
const MOST_WAITING_BYTES: usize = 256 * 1024;

#[derive(Default)]
pub struct Stream {
    from_client: Direction,
    from_upstream: Direction,
    drops_body: bool,
    refusals: Vec<u8>,
}

impl Stream {
    /// Adds to `upstream` what may go on, of the bytes that the client has sent.
    pub fn client_sent(
        &mut self,
        (gate, host, peer): (&Gate, &dyn Host, &Peer),
        mut input: &[u8],
        is_dry_run: bool,
        upstream: &mut Vec<u8>,
    ) -> Result<(), Violation> {
        while let Some((frame, gone)) = self.from_client.next(&mut input, is_dry_run, upstream)? {
            match frame {
                Frame::Body(_) if self.drops_body => {}
                Frame::KeepAlive(bytes) | Frame::Body(bytes) => upstream.extend_from_slice(bytes),
                // It began in a dry run, and cannot be called back.
                Frame::Head(head, is_request) if gone > 0 => {
                    if is_request && is_dry_run {
                        gate.decide(host, peer, head);
                    }
                    self.drops_body = false;
                    upstream.extend_from_slice(head.get(gone..).unwrap_or_default());
                }
                Frame::Head(head, is_request) => {
                    let verdict =
                        if is_request { gate.decide(host, peer, head) } else { Verdict::Forward(head.into()) };
                    self.drops_body = !matches!(verdict, Verdict::Forward(_));
                    match verdict {
                        Verdict::Forward(head) => upstream.extend_from_slice(&head),
                        Verdict::Refuse(_)
                            if self.from_upstream.is_within_message() && self.refusals.len() > MOST_WAITING_BYTES =>
                        {
                            return Err("too many refusals wait behind an unfinished response");
                        }
                        Verdict::Refuse(reply) => self.refusals.extend(reply),
                        Verdict::Drop => {}
                    }
                }
            }
        }
        Ok(())
    }

    /// Adds to `client` the bytes that upstream has sent, with waiting refusals between its messages.
    pub fn upstream_sent(&mut self, mut input: &[u8], is_dry_run: bool, client: &mut Vec<u8>) -> Result<(), Violation> {
        while let Some((Frame::KeepAlive(bytes) | Frame::Head(bytes, _) | Frame::Body(bytes), gone)) =
            self.from_upstream.next(&mut input, is_dry_run, client)?
        {
            client.extend_from_slice(bytes.get(gone..).unwrap_or_default());
            client.extend(self.take_refusals());
        }
        Ok(())
    }

    /// The refusals that can be written now without cutting into a message.
    pub fn take_refusals(&mut self) -> Vec<u8> {
        if self.from_upstream.is_within_message() { Vec::new() } else { std::mem::take(&mut self.refusals) }
    }
}
