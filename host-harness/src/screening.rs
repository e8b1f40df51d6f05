//! The cheap way to the common decisions, bound by hand because an older component lacks it.

use rph_core::message::MAX_HEAD_BYTES;
use rph_core::{Ranked, Request, Screening};
use wasmtime::Store;
use wasmtime::component::{Instance, ResourceAny, TypedFunc};

use crate::bindings::{Twin, extension, wit};

type Screen<'a> = TypedFunc<(ResourceAny, &'a [u8], u32, Option<wit::Address>, u32), (u64,)>;

/// An open answer is paid for on top of `evaluate`, and some policies change nearly every request. So after this many
/// in a row, the next `PAUSE` requests are not screened.
const MOST_OPEN_ANSWERS: u32 = 4;
const PAUSE: u32 = 64;

pub(crate) struct Screener {
    screen: Screen<'static>,
    /// The policy's, to which an answer refers.
    pub ordering: Vec<Ranked>,
    /// Each list costs a call for its memory, so the user and the message cross as one.
    joined: Vec<u8>,
    open_answers: u32,
    paused_for: u32,
}

impl Screener {
    /// None if the component has no such interface.
    pub(crate) fn bind<T>(store: &mut Store<T>, instance: Instance) -> wasmtime::Result<Option<Self>> {
        let Some(screen) = extension(store, instance, "screening", "screen") else { return Ok(None) };
        let screen = screen.typed(&*store)?;
        Ok(Some(Self { screen, ordering: Vec::new(), joined: Vec::new(), open_answers: 0, paused_for: 0 }))
    }

    /// Whether to screen the next request.
    #[inline]
    pub(crate) fn takes_turn(&mut self) -> bool {
        let is_paused = self.paused_for > 0;
        self.paused_for -= u32::from(is_paused);
        !is_paused
    }

    #[inline]
    pub(crate) fn screen<T>(
        &mut self,
        store: &mut Store<T>,
        policy: ResourceAny,
        request: &Request,
    ) -> wasmtime::Result<Screening> {
        let (user, mut bytes) = (request.user.unwrap_or_default(), request.message);
        if !request.facts.is_empty() || user.len() + bytes.len() > MAX_HEAD_BYTES {
            return Ok(Screening::OPEN);
        }
        if !user.is_empty() {
            user.clone_into(&mut self.joined);
            self.joined.extend_from_slice(bytes);
            bytes = &self.joined;
        }
        let screen: Screen = self.screen;
        let answer =
            Screening(screen.call(store, (policy, bytes, user.len() as u32, request.source.twin(), request.hints))?.0);
        self.open_answers = if answer.action().is_some() { 0 } else { self.open_answers.saturating_add(1) };
        self.paused_for = if self.open_answers >= MOST_OPEN_ANSWERS { PAUSE } else { 0 };
        Ok(answer)
    }
}
