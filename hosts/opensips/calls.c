// SPDX-License-Identifier: GPL-2.0-or-later

#include "dialogs.h"

#include <stdatomic.h>

#include <async.h>
#include <ipc.h>
#include <pt.h>
#include <timer.h>

// The dialog API's own way to end a dialog takes no headers, but the module exports this.
static int (*end_dialog)(struct dlg_cell *dialog, str *headers, int send_byes);
// The same holds for bringing a transaction's copy of its request up to date.
static int (*update_copy)(struct sip_msg *copy, struct sip_msg *msg);
// Where a waiting transaction keeps the context of its async statement, and the process to resume it in.
static int waiter_slot, process_slot;
// Where it keeps its dialog's number, and that a CANCEL has come.
static int dialog_slot, cancelled_slot;
// Whether the queues have a deadline ahead, for which the timer must look.
static atomic_bool *deadline_ahead;

static str preempted_key = str_init("rph_preempted");

// The value's buffer does not outlast the dialog module's next call.
static void end_with_reason(struct dlg_cell *dialog, str reason)
{
    str copy;
    if (pkg_str_dup(&copy, &reason) == 0) {
        dialog_set(dialog, &preempted_key, NULL);
        end_dialog(dialog, &copy, 1);
        pkg_free(copy.s);
    }
}

static void on_dialog_event(struct dlg_cell *dialog, int type, struct dlg_cb_params *params UNUSED_)
{
    str reason;
    if (type == DLGCB_CONFIRMED)
        rph_answered(enforcer, pair(dialog->h_entry, dialog->h_id));
    else if (type != DLGCB_REQ_WITHIN)
        adapter_dialog_ended(pair(dialog->h_entry, dialog->h_id));
    else if (dialog->state == DLG_STATE_CONFIRMED && (reason = dialog_get(dialog, &preempted_key)).s)
        // Its 200 has crossed our CANCEL, and this is the ACK.
        end_with_reason(dialog, reason);
}

int server_hold(struct sip_msg *msg, rph_holder *holder)
{
    enum { ENDS = DLGCB_FAILED | DLGCB_TERMINATED | DLGCB_EXPIRED | DLGCB_DESTROY };
    if (!current_transaction() && tm.t_newtran(msg) == 0)
        return STOP;
    struct cell *transaction = current_transaction();
    if (transaction && (was_cancelled(transaction) || no_new_branches(transaction) || transaction->uas.status >= 200)) {
        // tm answers a CANCEL's INVITE that has no branch only when the script relays it.
        if (was_cancelled(transaction) && transaction->nr_of_outgoings == 0 && transaction->uas.status < 200)
            server_reply(msg, 487, LITERAL("Request Terminated"));
        return FAILED;
    }
    struct dlg_cell *dialog = transaction && dialogs.create_dlg(msg, 0) > 0 ? current_dialog() : NULL;
    if (dialog &&
        dialogs.register_dlgcb(dialog, ENDS | DLGCB_CONFIRMED | DLGCB_REQ_WITHIN, on_dialog_event, NULL, NULL) == 0)
        *holder = (rph_holder){server_dialog(msg), pair(transaction->hash_index, transaction->label)};
    return GO_ON;
}

// Either this sees the waiter, or `park` sees the CANCEL. tm's own flag is set too late for that.
static void on_cancel(struct cell *transaction, int type UNUSED_, struct tmcb_params *params UNUSED_)
{
    tm.t_ctx_put_int(transaction, cancelled_slot, true);
    atomic_thread_fence(memory_order_seq_cst);
    if (tm.t_ctx_get_ptr(transaction, waiter_slot))
        adapter_dialog_ended((uintptr_t)tm.t_ctx_get_ptr(transaction, dialog_slot));
}

// It runs before a CANCEL can find the transaction.
static void on_transaction(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (params->req->REQ_METHOD == METHOD_INVITE &&
        tm.register_tmcb(NULL, transaction, TMCB_TRANS_CANCELLED, on_cancel, NULL, NULL) < 0)
        LM_ERR("cannot watch for a CANCEL\n");
}

static void park(int sender UNUSED_, void *copy)
{
    rph_holder holder = *(rph_holder *)copy;
    struct cell *current = tm.t_gett(), *waiting;
    free(copy);
    atomic_thread_fence(memory_order_seq_cst);
    if (tm.t_lookup_ident(&waiting, holder.transaction >> 32, (uint32_t)holder.transaction) >= 0) {
        if (tm.t_ctx_get_int(waiting, cancelled_slot))
            adapter_dialog_ended(holder.dialog);
        tm.unref_cell(waiting);
        tm.t_sett(current);
    }
    rph_parked(enforcer, holder);
}

static int resumed(int fd UNUSED_, struct sip_msg *msg UNUSED_, void *result)
{
    return (intptr_t)result;
}

bool server_suspend(struct sip_msg *msg, rph_holder holder, void *waiter)
{
    struct cell *transaction = current_transaction();
    rph_holder *copy = malloc(sizeof holder);
    if (copy)
        *copy = holder;
    // A dialog that was made just now has added to Record-Route.
    update_copy(transaction->uas.request, msg);
    // tm fills in the context only after we return, so this worker parks the call when it is next idle.
    if (!copy || ipc_send_rpc(process_no, park, copy) < 0) {
        free(copy);
        rph_parked(enforcer, holder);
        return false;
    }
    tm.t_ctx_put_ptr(transaction, dialog_slot, (void *)(uintptr_t)holder.dialog);
    tm.t_ctx_put_int(transaction, process_slot, process_no);
    tm.t_ctx_put_ptr(transaction, waiter_slot, waiter);
    ((async_ctx *)waiter)->resume_f = resumed;
    async_status = ASYNC_NO_FD;
    return true;
}

static void resume(int sender UNUSED_, void *waiter)
{
    async_script_resume_f(ASYNC_FD_NONE, waiter, 0);
}

// Part of an async context is in the private memory of the process that made it.
static void end_wait(struct cell *transaction, int result)
{
    async_ctx *waiter = tm.t_ctx_get_ptr(transaction, waiter_slot);
    if (!waiter)
        return;
    tm.t_ctx_put_ptr(transaction, waiter_slot, NULL);
    waiter->resume_param = (void *)(intptr_t)result;
    if (ipc_send_rpc(tm.t_ctx_get_int(transaction, process_slot), resume, waiter) < 0)
        LM_ERR("cannot resume a queued call\n");
}

// It works on another call's transaction, and leaves the current one as it was.
void server_serve_waiter(const rph_order *order, const rph_reply *reply)
{
    struct cell *current = tm.t_gett(), *other;
    if (tm.t_lookup_ident(&other, order->holder.transaction >> 32, (uint32_t)order->holder.transaction) < 0)
        return;
    str phrase = str_of(reply->phrase), headers = str_of(reply->headers), reason = str_of(order->reason_header);
    if (order->fate == RPH_PREEMPT) {
        other->flags |= T_NO_NEW_BRANCHES_FLAG;
        tm.t_cancel_trans(other, &reason);
    }
    // The dialog module looks for the call in the current context, which is the newcomer's.
    if (reply->status && other->uas.status < 200 && push_new_global_context()) {
        tm.t_reply_with_body(other, reply->status, &phrase, NULL, &headers, NULL);
        pop_pushed_global_context();
    }
    if (order->fate == RPH_START || order->fate == RPH_REFUSE)
        end_wait(other, order->fate == RPH_START ? GO_ON : FAILED);
    tm.unref_cell(other);
    tm.t_sett(current);
}

void server_preempt(const rph_order *order)
{
    struct dlg_cell *dialog = dialogs.get_dlg_by_ids(order->holder.dialog >> 32, (uint32_t)order->holder.dialog, 1);
    if (!dialog)
        return;
    str reason = str_of(order->reason_header);
    // Noted before the state is read, so that a call which is answered right now does not slip through.
    dialog_set(dialog, &preempted_key, &reason);
    if (dialog->state == DLG_STATE_CONFIRMED_NA || dialog->state == DLG_STATE_CONFIRMED)
        end_with_reason(dialog, reason);
    else
        server_serve_waiter(order, &order->reply);
    dialogs.dlg_unref(dialog, 1);
}

// It runs as a job of its own, since a wake can come while tm holds another call's lock.
static void serve(int sender UNUSED_, void *none UNUSED_)
{
    *deadline_ahead = false;
    if (adapter_serve_queues() >= 0)
        *deadline_ahead = true;
}

void server_wake(void *context UNUSED_)
{
    if (deadline_ahead && ipc_dispatch_rpc(serve, NULL) < 0)
        *deadline_ahead = true;
}

static void on_timer(utime_t ticks UNUSED_, void *none UNUSED_)
{
    if (*deadline_ahead)
        server_wake(NULL);
}

bool calls_can_admit(void)
{
    return module_loaded("dialog");
}

bool calls_bind(void)
{
    if (!module_loaded("tm"))
        return true;
    if (!transactions_bind())
        return false;
    if (!calls_can_admit())
        return true;
    if (!dialogs_bind() || !(deadline_ahead = shm_malloc(sizeof *deadline_ahead)))
        return false;
    *deadline_ahead = false;
    waiter_slot = tm.t_ctx_register_ptr(NULL);
    dialog_slot = tm.t_ctx_register_ptr(NULL);
    process_slot = tm.t_ctx_register_int(NULL);
    cancelled_slot = tm.t_ctx_register_int(NULL);
    *(void **)&end_dialog = server_symbol("dialog", "dlg_end_dlg");
    *(void **)&update_copy = server_symbol("tm", "update_cloned_msg_from_msg");
    return end_dialog && update_copy &&
           tm.register_tmcb(NULL, NULL, TMCB_REQUEST_IN, on_transaction, NULL, NULL) >= 0 &&
           register_utimer("rph-queues", on_timer, NULL, 100000, TIMER_FLAG_SKIP_ON_DELAY) >= 0;
}
