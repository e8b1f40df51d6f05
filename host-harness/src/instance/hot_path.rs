//! What a server asks about every request, in the cheapest way that its component offers.

use rph_core::{Action, Arrival, Decision, Engine, Regulation, Request, Screening, Standing};

use super::{Instance, Running};
use crate::Fault;
use crate::bindings::Twin;
use crate::screening::Screener;

impl Instance {
    #[inline]
    pub(super) fn screen_or_evaluate(&mut self, request: &Request) -> Result<Decision, Fault> {
        let takes_turn = self.screener().is_none_or(Screener::takes_turn);
        let screening = if takes_turn { self.screen(request)? } else { Screening::OPEN };
        let is_traced = request.hints & (Request::TRACE | Request::EXPLAIN) != 0;
        let screener = self.screener().filter(|_| !is_traced || screening.action() == Some(Action::Forward));
        screener.and_then(|it| screening.decision(&it.ordering)).map_or_else(|| self.evaluate(request), Ok)
    }

    /// The common decisions, as one number. It is open for a request with facts, and for a component of release 1.0.
    #[inline]
    pub fn screen(&mut self, request: &Request) -> Result<Screening, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            if it.screener.is_none() {
                it.screener = Some(it.bind_screener()?);
            }
            let Some(Some(screener)) = &mut it.screener else { return Ok(Screening::OPEN) };
            screener.screen(&mut it.store, policy, request)
        })
    }

    /// The standing of a request that has not been decided on. None for a component of release 1.0.
    pub fn standing(&mut self, request: &Request) -> Result<Option<Standing>, Fault> {
        self.ask(|it| {
            let policy = it.policy()?;
            it.overload()?.map(|overload| overload.standing(&mut it.store, policy, request)).transpose()
        })
    }

    /// Sheds the lowest ranks while a worker is behind. A component of release 1.0 has no policy that needs it.
    pub fn regulate(&mut self, method: &[u8], arrival: Arrival, meter: &[u32], now: u64) -> Result<Regulation, Fault> {
        self.ask(|it| {
            let (policy, overload) = (it.policy()?, it.overload()?);
            let overload = overload.ok_or_else(|| wasmtime::Error::msg("it is too old to shed by load"))?;
            overload.regulate(&mut it.store, policy, (method, arrival, meter, now))
        })
    }

    #[inline]
    fn screener(&mut self) -> Option<&mut Screener> {
        self.running.as_mut()?.screener.as_mut()?.as_mut()
    }
}

impl Running {
    /// The current ordering may be a script's own, so this asks for the policy's.
    #[cold]
    fn bind_screener(&mut self) -> wasmtime::Result<Option<Screener>> {
        let Some(mut screener) = Screener::bind(&mut self.store, self.instance)? else { return Ok(None) };
        let policy = self.policy()?;
        let ordering = self.exports.rph_policy_decisions().policy().call_ordering(&mut self.store, policy)?;
        screener.ordering =
            self.exports.rph_policy_orderings().ordering().call_values(&mut self.store, ordering)?.twin();
        ordering.resource_drop(&mut self.store)?;
        Ok(Some(screener))
    }
}
