//! Admitting calls to pools, for servers that keep dialogs.

use std::ptr;

use rph_core::Fate;
use rph_core::message::Head;
use rph_enforcer::now;
use rph_enforcer::pools::{Holder, Newcomer, Order};

use crate::decisions::rph_reply;
use crate::edge::{NULL, contain, lend, rph_text};
use crate::rph;

/// How a server finds a call again. The numbers are its own.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct rph_holder {
    /// Its dialog, by which it is released; 0 if the server could make none, which is a failure.
    pub dialog: u64,
    /// Its INVITE transaction.
    pub transaction: u64,
}

/// A call that asks for units. Until rph_answered, calls with the same Call-ID, From tag and CSeq
/// count once.
#[repr(C)]
pub struct rph_call {
    /// The `values` of its decision.
    pub values: rph_text,
    /// Its Call-ID.
    pub call_id: rph_text,
    /// The tag of its From header.
    pub from_tag: rph_text,
    /// The number in its CSeq header.
    pub cseq: u32,
    /// How many units it takes.
    pub units: u32,
    /// How the server finds it again.
    pub holder: rph_holder,
    /// Whether the server can keep it waiting. If not, it is refused instead.
    pub can_wait: bool,
}

/// What becomes of a call.
#[repr(C)]
pub enum rph_fate {
    /// Let it go on.
    RPH_START = 0,
    /// Send the reply, and keep it waiting.
    RPH_WAIT = 1,
    /// Send the reply. With none, the call has ended while it waited.
    RPH_REFUSE = 2,
    /// End it, with the Reason header of the reply. If it is unanswered, send the reply too.
    RPH_PREEMPT = 3,
}

/// Something to do to a call.
#[repr(C)]
pub struct rph_order {
    /// The call.
    pub holder: rph_holder,
    /// What becomes of it.
    pub fate: rph_fate,
    /// Why, as a stable code.
    pub reason: rph_text,
    /// The response to send.
    pub reply: rph_reply,
    /// For RPH_PREEMPT, the Reason header line alone, for a BYE or CANCEL.
    pub reason_header: rph_text,
    /// Microseconds since the call arrived.
    pub age: u64,
}

/// Orders to carry out in turn.
#[repr(C)]
pub struct rph_orders {
    /// The orders.
    pub items: *const rph_order,
    /// How many there are.
    pub count: usize,
    /// After rph_collect: microseconds until it must be called again, or -1 for not until `wake`.
    pub again_in: i64,
}

/// Decides on a call. The last order is the call's own; any before it are preemptions. After
/// RPH_WAIT, suspend the call and call rph_parked. NULL: the policy has no such pool.
///
/// # Safety
///
/// The texts are valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_admit(
    handle: Option<&mut rph>,
    pool: rph_text,
    call: Option<&rph_call>,
) -> *const rph_orders {
    // SAFETY: the caller vouches for the pointers.
    unsafe { rph_admit_replacing(handle, pool, call, 0) }
}

/// A dialog as a `Replaces` header names it.
#[repr(C)]
pub struct rph_replaced {
    /// Its Call-ID.
    pub call_id: rph_text,
    /// The tag of one side.
    pub from_tag: rph_text,
    /// The tag of the other.
    pub to_tag: rph_text,
}

/// Reads a request's `Replaces` header (RFC 3891) into texts that point into `message`. False if it has none.
///
/// # Safety
///
/// The text is valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_replaces(message: rph_text, replaced: Option<&mut rph_replaced>) -> bool {
    // SAFETY: the caller vouches for the pointer.
    let parts = contain(|| Ok(Head::new(unsafe { message.bytes() }.ok_or(NULL)?).replaces())).flatten();
    let found = parts.map(|parts| parts.map(rph_text::of)).map(|[call_id, from_tag, to_tag]| rph_replaced {
        call_id,
        from_tag,
        to_tag,
    });
    replaced.zip(found).map(|(place, found)| *place = found).is_some()
}

/// As rph_admit, for a call that replaces the dialog `replaced`, or with 0 none. If that dialog holds enough
/// units of the pool, the call takes them over.
///
/// # Safety
///
/// The texts are valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_admit_replacing(
    handle: Option<&mut rph>,
    pool: rph_text,
    call: Option<&rph_call>,
    replaced: u64,
) -> *const rph_orders {
    let admit = || {
        let (rph { enforcer, host, .. }, call) = handle.zip(call).ok_or(NULL)?;
        // SAFETY: the caller vouches for the pointers.
        let (pool, values, call_id, from_tag) =
            unsafe { (pool.string(), call.values.string(), call.call_id.bytes(), call.from_tag.bytes()) };
        let newcomer = Newcomer {
            values: values.as_deref().unwrap_or_default(),
            units: call.units.max(1),
            call_id: call_id.unwrap_or_default(),
            from_tag: from_tag.unwrap_or_default(),
            cseq: call.cseq,
            holder: call.holder.into(),
            can_wait: call.can_wait,
        };
        let pool = pool.ok_or(NULL)?;
        let orders = match replaced {
            0 => enforcer.admit(host, &pool, &newcomer, now())?,
            _ => enforcer.admit_replacing(host, &pool, &newcomer, replaced, now())?,
        };
        Ok(lend_orders(orders, -1))
    };
    contain(admit).unwrap_or(ptr::null())
}

/// Says that a waiting call is suspended. Until then, rph_collect holds its orders back.
#[unsafe(no_mangle)]
pub extern "C" fn rph_parked(handle: Option<&mut rph>, holder: rph_holder) {
    contain(|| Ok(handle.map(|rph { enforcer, host, .. }| enforcer.parked(host, holder.into()))));
}

/// Says that a dialog's call is answered.
#[unsafe(no_mangle)]
pub extern "C" fn rph_answered(handle: Option<&mut rph>, dialog: u64) {
    contain(|| Ok(handle.map(|rph { enforcer, host, .. }| enforcer.answered(host, dialog))));
}

/// Takes a dialog's call out of one pool or, if `pool` is absent, out of all. Twice does no harm.
///
/// # Safety
///
/// The text is valid or absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn rph_release(handle: Option<&mut rph>, dialog: u64, pool: rph_text) {
    // SAFETY: the caller vouches for the pointer.
    let pool = unsafe { pool.string() };
    contain(|| Ok(handle.map(|rph { enforcer, host, .. }| enforcer.release(host, dialog, pool.as_deref(), now()))));
}

/// The orders for waiting calls that are due. Each waiter gets one last order: RPH_START or RPH_REFUSE.
/// After rph_share there is also RPH_PREEMPT, for a call that makes room for one on another server.
#[unsafe(no_mangle)]
pub extern "C" fn rph_collect(handle: Option<&mut rph>) -> *const rph_orders {
    let collect = || {
        let (rph { enforcer, host, .. }, now) = (handle.ok_or(NULL)?, now());
        let (orders, again) = enforcer.collect(host, now);
        Ok(lend_orders(orders, again.map_or(-1, |at| at.saturating_sub(now).try_into().unwrap_or(i64::MAX))))
    };
    contain(collect).unwrap_or(ptr::null())
}

impl From<rph_holder> for Holder {
    fn from(rph_holder { dialog, transaction }: rph_holder) -> Self {
        Self { dialog, transaction }
    }
}

fn lend_orders(orders: Vec<Order>, again_in: i64) -> *const rph_orders {
    let view = |order: &Order| {
        let (reply, headers) = rph_reply::of(order.reply.as_ref());
        let reason_header = headers.split_inclusive('\n').find(|line| line.starts_with("Reason:"));
        let view = rph_order {
            holder: rph_holder { dialog: order.holder.dialog, transaction: order.holder.transaction },
            fate: match order.fate {
                Fate::Start => rph_fate::RPH_START,
                Fate::Wait => rph_fate::RPH_WAIT,
                Fate::Refuse => rph_fate::RPH_REFUSE,
                Fate::Preempt => rph_fate::RPH_PREEMPT,
            },
            reason: rph_text::of(&order.reason),
            reply,
            reason_header: rph_text::of(reason_header.unwrap_or_default()),
            age: order.age,
        };
        (view, headers)
    };
    let (items, headers): (Vec<_>, Vec<_>) = orders.iter().map(view).unzip();
    lend(rph_orders { items: items.as_ptr(), count: items.len(), again_in }, (orders, items, headers))
}
