// SPDX-License-Identifier: GPL-2.0-or-later

#include "calls.h"

#include <poll.h>
#include <sys/eventfd.h>

#include <core/cfg/cfg_struct.h>
#include <core/dset.h>
#include <core/pt.h>
#include <core/route.h>
#include <core/timer_ticks.h>

#include "dialogs.h"
#include "targets.h"

// Longer than any `max-wait`: the queue's own limit ends a wait, not tm's timers.
#define LONGEST_WAIT S_TO_TICKS(90000)

str event_callback;

static cmd_function manage_dialog;
static bool merges_forks;
static struct action *on_dequeued;
static int wake_event = -1;

static str preempted_key = str_init("rph_preempted");

static void on_dialog_event(dlg_cell_t *dialog, int type, struct dlg_cb_params *params UNUSED_)
{
    str reason = {0};
    if (type == DLGCB_CONFIRMED_NA) {
        rph_answered(enforcer, pair(dialog->h_entry, dialog->h_id));
    } else if (type != DLGCB_CONFIRMED) {
        adapter_dialog_ended(pair(dialog->h_entry, dialog->h_id));
    } else if (dialogs.get_dlg_vardup(dialog, &preempted_key, &reason) == 0 && reason.s) {
        // Its 200 has crossed our CANCEL.
        dialogs.terminate_dlg(dialog, &reason);
        pkg_free(reason.s);
    }
}

int server_hold(struct sip_msg *msg, rph_holder *holder)
{
    enum { ENDS = DLGCB_FAILED | DLGCB_TERMINATED | DLGCB_EXPIRED | DLGCB_DESTROY };
    if (manage_dialog && !current_transaction() && tm.t_newtran(msg) == 0)
        return STOP;
    tm_cell_t *transaction = current_transaction();
    if (!manage_dialog || !transaction)
        return GO_ON;
    if (transaction->flags & T_CANCELED || transaction->uas.status >= 200)
        return FAILED;
    if (!server_dialog(msg))
        manage_dialog(msg, NULL, NULL);
    dlg_cell_t *dialog = dialog_of(msg);
    if (!dialog)
        return GO_ON;
    if (dialogs.register_dlgcb(dialog, ENDS | DLGCB_CONFIRMED_NA | DLGCB_CONFIRMED, on_dialog_event, NULL, NULL) == 0)
        *holder = (rph_holder){pair(dialog->h_entry, dialog->h_id), pair(transaction->hash_index, transaction->label)};
    dialogs.release_dlg(dialog);
    return GO_ON;
}

static void on_cancel(tm_cell_t *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (transaction->flags & T_ASYNC_SUSPENDED)
        adapter_dialog_ended((uintptr_t)*params->param);
}

bool server_suspend(struct sip_msg *msg, rph_holder holder, void *waiter UNUSED_)
{
    tm_cell_t *transaction = current_transaction();
    unsigned int index, label;
    ticks_t timeout = transaction->fr_timeout, end_of_life = transaction->end_of_life;
    transaction->fr_timeout = LONGEST_WAIT;
    transaction->end_of_life += LONGEST_WAIT;
    void *dialog = (void *)(uintptr_t)holder.dialog;
    bool suspended = targets_keep(transaction, msg) &&
                     tm.register_tmcb(NULL, transaction, TMCB_E2ECANCEL_IN, on_cancel, dialog, NULL) >= 0 &&
                     tm.t_suspend(msg, &index, &label) == 0;
    if (suspended)
        getbflagsval(0, &transaction->uac[transaction->async_backup.blind_uac].branch_flags);
    transaction->fr_timeout = timeout;
    transaction->end_of_life = end_of_life;
    rph_parked(enforcer, holder);
    return suspended;
}

static bool rings(tm_cell_t *transaction)
{
    for (int branch = 0; branch < transaction->nr_of_outgoings; branch++)
        if (transaction->uac[branch].request.buffer && transaction->uac[branch].last_received < 200)
            return true;
    return false;
}

static void on_cancelled(tm_cell_t *transaction UNUSED_, int type UNUSED_, struct tmcb_params *params)
{
    adapter_reply(params->req, *params->param);
}

static void free_shared(void *block)
{
    shm_free(block);
}

// Has the reply sent in the place of the callee's 487.
static bool refuse_after_cancel(tm_cell_t *transaction, const rph_reply *reply)
{
    rph_reply *copy = shm_malloc(sizeof *copy + reply->phrase.length + reply->headers.length);
    if (!copy)
        return false;
    char *texts = (char *)(copy + 1);
    *copy = *reply;
    copy->phrase.data = memcpy(texts, reply->phrase.data, reply->phrase.length);
    copy->headers.data = memcpy(texts + reply->phrase.length, reply->headers.data, reply->headers.length);
    if (tm.register_tmcb(NULL, transaction, TMCB_ON_FAILURE, on_cancelled, copy, free_shared) >= 0)
        return true;
    shm_free(copy);
    return false;
}

// Works on another call's transaction, and leaves the current one as it was.
static void with_transaction(const rph_order *order, const rph_reply *reply)
{
    tm_cell_t *current = tm.t_gett(), *other;
    int branch = tm.t_gett_branch();
    if (tm.t_lookup_ident(&other, order->holder.transaction >> 32, (uint32_t)order->holder.transaction) >= 0) {
        bool replies_now = other->uas.status < 200;
        if (order->fate == RPH_START) {
            other->end_of_life += MS_TO_TICKS(order->age / 1000);
            targets_restore(other);
        }
        if (order->fate == RPH_PREEMPT && replies_now) {
            struct cancel_info cancel;
            init_cancel_info(&cancel);
            cancel.reason.cause = CANCEL_REAS_PACKED_HDRS;
            cancel.reason.u.packed_hdrs = str_of(order->reason_header);
            other->flags |= T_CANCELED;
            tm.prepare_to_cancel(other, &cancel.cancel_bitmap, 0);
            // The dialog module cannot end a call whose 200 comes after a refusal, so the callee answers first.
            replies_now = !rings(other) || !refuse_after_cancel(other, reply);
            tm.cancel_uacs(other, &cancel, 0);
        }
        str phrase = str_of(reply->phrase), headers = str_of(reply->headers), tag;
        if (reply->status && replies_now && tm.t_get_reply_totag(other->uas.request, &tag) > 0)
            // It gives the reference back itself.
            tm.t_reply_with_body(other, reply->status, &phrase, NULL, &headers, &tag);
        else
            tm.unref_cell(other);
    }
    tm.t_sett(current, branch);
}

void server_preempt(const rph_order *order)
{
    dlg_cell_t *dialog = dialog_numbered(order->holder.dialog);
    if (!dialog)
        return;
    str reason = str_of(order->reason_header);
    // The victim's event routes clear the newcomer's context.
    dlg_ctx_t context = *dialog_context();
    // Noted before the state is read, so that a call which is answered right now does not slip through.
    dialogs.set_dlg_var(dialog, &preempted_key, &reason);
    if (dialog->state == DLG_STATE_CONFIRMED_NA || dialog->state == DLG_STATE_CONFIRMED) {
        dialogs.set_dlg_var(dialog, &preempted_key, NULL);
        dialogs.terminate_dlg(dialog, &reason);
    } else {
        with_transaction(order, &order->reply);
    }
    *dialog_context() = context;
    dialogs.release_dlg(dialog);
}

// The dialog module destroys a dialog that is unanswered for `early_timeout`. A wait must not count.
static void restart_early_timeout(uint64_t number)
{
    dlg_cell_t *dialog = dialog_numbered(number);
    if (dialog) {
        dialog->init_ts = time(NULL);
        dialogs.release_dlg(dialog);
    }
}

void server_serve_waiter(const rph_order *order, const rph_reply *reply)
{
    unsigned int index = order->holder.transaction >> 32, label = order->holder.transaction;
    if (order->fate != RPH_REFUSE)
        restart_early_timeout(order->holder.dialog);
    with_transaction(order, reply);
    if (order->fate == RPH_START && event_callback.len > 0)
        tm.t_continue_cb(index, label, &event_callback, NULL);
    else if (order->fate == RPH_START)
        tm.t_continue(index, label, on_dequeued);
}

void server_wake(void *context UNUSED_)
{
    if (wake_event >= 0)
        eventfd_write(wake_event, 1);
}

// Resuming a call runs a route, which must not happen inside another message's.
static void dispatch(void)
{
    for (;;) {
        eventfd_t wakes;
        cfg_update();
        int64_t again_in = adapter_serve_queues();
        int milliseconds = again_in < 0 || again_in > 60000000 ? 60000 : again_in / 1000 + 1;
        poll(&(struct pollfd){.fd = wake_event, .events = POLLIN}, 1, milliseconds);
        eventfd_read(wake_event, &wakes);
    }
}

bool calls_fork_dispatcher(void)
{
    int pid = manage_dialog ? fork_process(PROC_TIMER, "rph queues", 1) : 1;
    if (pid == 0 && cfg_child_init() == 0)
        dispatch();
    return pid > 0;
}

bool calls_can_admit(void)
{
    if (merges_forks)
        LM_WARN("set the dialog module's detect_spirals to 0, or a fork that fails frees its sibling's units\n");
    merges_forks = false;
    return manage_dialog != NULL;
}

bool calls_bind(void)
{
    if (!module_loaded("tm"))
        return true;
    if (!transactions_bind())
        return false;
    if (!module_loaded("dialog"))
        return true;
    if (!dialogs_bind())
        return false;
    int route = route_lookup(&event_rt, "rph:dequeued");
    on_dequeued = route >= 0 ? event_rt.rlist[route] : NULL;
    if (!on_dequeued)
        on_dequeued = mk_action(MODULE0_T, 2, MODEXP_ST, find_export_record("t_relay", 0, 0), NUMBER_ST, 0);
    modparam_t type;
    int *detects_spirals = find_param_export(find_module_by_name("dialog"), "detect_spirals", PARAM_INT, &type);
    merges_forks = detects_spirals && *detects_spirals;
    manage_dialog = find_export("dlg_manage", 0, 0);
    wake_event = eventfd(0, EFD_NONBLOCK);
    register_procs(1);
    cfg_register_child(1);
    return on_dequeued && manage_dialog && wake_event >= 0;
}
