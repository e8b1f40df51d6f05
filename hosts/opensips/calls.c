// SPDX-License-Identifier: GPL-2.0-or-later

#include "calls.h"

#include "admission.h"
#include "dialogs.h"
#include "endings.h"
#include "replicas.h"
#include "survivors.h"
#include "waiters.h"

#include <stdatomic.h>

#include <ipc.h>
#include <timer.h>

// Whether the queues have a deadline ahead, for which the timer must look.
static atomic_bool *deadline_ahead;

static void on_dialog_event(struct dlg_cell *dialog, int type, struct dlg_cb_params *params UNUSED_)
{
    if (type == DLGCB_CONFIRMED)
        rph_answered(enforcer, pair(dialog->h_entry, dialog->h_id));
    else
        adapter_dialog_ended(pair(dialog->h_entry, dialog->h_id));
}

bool server_has_admitted(struct dlg_cell *dialog)
{
    return dialog_callback(dialog, on_dialog_event) != NULL;
}

int server_hold(struct sip_msg *msg, rph_holder *holder)
{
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
    if (dialog && dialogs.register_dlgcb(dialog, DIALOG_ENDS | DLGCB_CONFIRMED, on_dialog_event, NULL, NULL) == 0)
        *holder = (rph_holder){server_dialog(msg), transaction_number(transaction)};
    return GO_ON;
}

void server_carry_out(const rph_order *order, const rph_reply *reply)
{
    struct visit visit = transaction_visit(order->holder.transaction);
    struct cell *other = visit.transaction;
    str reason = str_of(order->reason_header);
    if (other && order->fate == RPH_PREEMPT && other->uas.status < 200) {
        other->flags |= T_NO_NEW_BRANCHES_FLAG;
        tm.t_cancel_trans(other, &reason);
    }
    // The dialog module looks for the call in the current context, which is the newcomer's.
    if (other && reply->status && other->uas.status < 200 && push_new_global_context()) {
        transaction_reply(other, reply);
        pop_pushed_global_context();
    }
    if (other && order->fate == RPH_REFUSE)
        waiters_end(other, FAILED);
    if (order->fate == RPH_START && !(other && waiters_end(other, GO_ON))) {
        module_report("cannot resume a queued call");
        adapter_dialog_ended(order->holder.dialog);
    }
    transaction_leave(&visit);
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
    if (!module_loaded("tm") || !calls_can_admit())
        return true;
    if (!dialogs_bind() || !replicas_bind() || !waiters_bind() ||
        !(deadline_ahead = shm_malloc(sizeof *deadline_ahead)))
        return false;
    *deadline_ahead = false;
    return register_utimer("rph-queues", on_timer, NULL, 100000, TIMER_FLAG_SKIP_ON_DELAY) >= 0;
}
