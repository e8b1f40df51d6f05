// SPDX-License-Identifier: GPL-2.0-or-later

#include "calls.h"

#include <poll.h>
#include <sys/eventfd.h>

#include <core/dset.h>
#include <core/pt.h>
#include <core/route.h>
#include <core/timer_ticks.h>
#include <modules/rr/api.h>

#include "admission.h"
#include "byes.h"
#include "dialogs.h"
#include "ended_route.h"
#include "endings.h"
#include "processes.h"
#include "records.h"
#include "replicas.h"
#include "sharing.h"
#include "survivors.h"
#include "targets.h"

// Longer than any `max-wait`: the queue's own limit ends a wait, not tm's timers.
#define LONGEST_WAIT S_TO_TICKS(90000)

str event_callback;

static struct action *on_dequeued;
static struct rr_binds routes;
static char **id_parameter;
static int wake_event = -1;

static void on_dialog_event(dlg_cell_t *dialog, int type, struct dlg_cb_params *params UNUSED_)
{
    if (type == DLGCB_CONFIRMED_NA)
        rph_answered(enforcer, pair(dialog->h_entry, dialog->h_id));
    else
        adapter_dialog_ended(pair(dialog->h_entry, dialog->h_id));
    if (type == DLGCB_TERMINATED)
        replicas_remove_row(dialog);
}

bool server_has_admitted(dlg_cell_t *dialog)
{
    return dialog_callback(dialog, on_dialog_event) != NULL;
}

// The dialog module knows a call's later requests by a parameter that it adds to Record-Route. That is
// lost if the header was written for good before the dialog was made, as by a suspension. The call's
// BYE would then free no unit.
static void on_route(struct sip_msg *msg, str *parameters UNUSED_, void *none UNUSED_)
{
    str name = {*id_parameter, strlen(*id_parameter)}, id;
    if (is_initial_request(msg))
        return;
    bool has_id = routes.get_route_param(msg, &name, &id) == 0;
    dlg_cell_t *dialog = !has_id || (survivors_may_come() && msg->REQ_METHOD == METHOD_BYE) ? dialog_of(msg) : NULL;
    if (!dialog)
        return;
    bool holds_units = server_has_admitted(dialog) || replicas_notice(dialog);
    bool are_followed = tracks_calls || rph_needs(enforcer) & (RPH_COUNTS_CALLS | RPH_APPLIES_EGRESS);
    if (!has_id && (holds_units || are_followed) && server_is_answered(dialog))
        dialog_match(msg);
    dialogs.release_dlg(dialog);
}

int server_hold(struct sip_msg *msg, rph_holder *holder)
{
    if (calls_can_admit() && !current_transaction() && tm.t_newtran(msg) == 0)
        return STOP;
    tm_cell_t *transaction = current_transaction();
    if (!calls_can_admit() || !transaction)
        return GO_ON;
    if (transaction->flags & T_CANCELED || transaction->uas.status >= 200)
        return FAILED;
    dlg_cell_t *dialog = dialog_for(msg, transaction);
    if (!dialog)
        return GO_ON;
    if (dialogs.register_dlgcb(dialog, DIALOG_ENDS | DLGCB_CONFIRMED_NA, on_dialog_event, NULL, NULL) == 0)
        *holder = (rph_holder){pair(dialog->h_entry, dialog->h_id), transaction_number(transaction)};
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
    ticks_t timeout = transaction->fr_timeout;
    transaction->fr_timeout = LONGEST_WAIT;
    // It stays so until the wait ends, or `tm.clean` would free the transaction.
    if (record_add(transaction, WAIT, 0, (str){0}))
        transaction->end_of_life += LONGEST_WAIT;
    void *dialog = (void *)(uintptr_t)holder.dialog;
    bool suspended = targets_keep(transaction, msg) &&
                     tm.register_tmcb(NULL, transaction, TMCB_E2ECANCEL_IN, on_cancel, dialog, NULL) >= 0 &&
                     tm.t_suspend(msg, &index, &label) == 0;
    if (suspended)
        getbflagsval(0, &transaction->uac[transaction->async_backup.blind_uac].branch_flags);
    transaction->fr_timeout = timeout;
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
    send_reply(params->req, *params->param);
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

// Gives the transaction what it had left of its life when it began to wait.
static void end_wait(tm_cell_t *transaction, const rph_order *order)
{
    struct record *wait = record_newest(transaction, WAIT);
    if (wait && !atomic_exchange(&wait->is_taken, true))
        transaction->end_of_life += MS_TO_TICKS(order->age / 1000) - LONGEST_WAIT;
}

// False if the refusal must wait: the dialog module cannot end a call whose 200 comes after one.
static bool cancel(tm_cell_t *transaction, const rph_order *order)
{
    struct cancel_info branches;
    init_cancel_info(&branches);
    branches.reason.cause = CANCEL_REAS_PACKED_HDRS;
    branches.reason.u.packed_hdrs = str_of(order->reason_header);
    transaction->flags |= T_CANCELED;
    tm.prepare_to_cancel(transaction, &branches.cancel_bitmap, 0);
    bool can_refuse = !rings(transaction) || !refuse_after_cancel(transaction, &order->reply);
    tm.cancel_uacs(transaction, &branches, 0);
    return can_refuse;
}

// Does nothing to a call that has its final response.
static void reply_to(const rph_order *order, const rph_reply *reply)
{
    struct visit other = transaction_visit(order->holder.transaction);
    if (other.transaction && other.transaction->uas.status < 200)
        transaction_reply(other.transaction, reply);
    transaction_leave(&other);
}

static void resume(const rph_order *order)
{
    static const rph_reply failure = {500, {"Server Internal Error", 21}, {"", 0}};
    unsigned int index = order->holder.transaction >> 32, label = order->holder.transaction;
    int result = event_callback.len > 0 ? tm.t_continue_cb(index, label, &event_callback, NULL)
                                        : tm.t_continue(index, label, on_dequeued);
    if (result >= 0)
        return;
    module_report("cannot resume a queued call");
    rph_order failed = {.holder = order->holder, .fate = RPH_REFUSE, .reason = {"failure", 7}, .reply = failure};
    endings_give_up(&failed);
    adapter_dialog_ended(order->holder.dialog);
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

void server_carry_out(const rph_order *order, const rph_reply *reply)
{
    // A victim's event routes clear the newcomer's context.
    dlg_ctx_t context = *dialog_context();
    struct visit other = transaction_visit(order->holder.transaction);
    bool replies = reply->status != 0;
    if (order->fate == RPH_START || order->fate == RPH_WAIT)
        restart_early_timeout(order->holder.dialog);
    if (other.transaction && (order->fate == RPH_START || order->fate == RPH_REFUSE))
        end_wait(other.transaction, order);
    if (other.transaction && order->fate == RPH_START)
        targets_restore(other.transaction);
    if (other.transaction && order->fate == RPH_PREEMPT && other.transaction->uas.status < 200)
        replies = cancel(other.transaction, order);
    transaction_leave(&other);
    if (replies)
        reply_to(order, reply);
    if (order->fate == RPH_START)
        resume(order);
    *dialog_context() = context;
}

void server_wake(void *context UNUSED_)
{
    if (wake_event >= 0)
        eventfd_write(wake_event, 1);
}

// Resuming a call runs a route, which must not happen inside another message's.
static void dispatch(void)
{
    eventfd_t wakes;
    int64_t again_in = adapter_serve_queues();
    int milliseconds = again_in < 0 || again_in > 60000000 ? 60000 : again_in / 1000 + 1;
    poll(&(struct pollfd){.fd = wake_event, .events = POLLIN}, 1, milliseconds);
    eventfd_read(wake_event, &wakes);
}

bool calls_fork_processes(void)
{
    return !calls_can_admit() || (processes_fork("rph queues", true, dispatch) &&
                                  (!shares_pools || processes_fork("rph store", false, sharing_keep)) &&
                                  (!survivors_may_come() || processes_fork("rph takeover", false, survivors_watch)));
}

bool calls_can_admit(void)
{
    return wake_event >= 0;
}

bool calls_bind(void)
{
    if (!module_loaded("tm") || !module_loaded("dialog"))
        return true;
    if (!dialogs_bind() || !replicas_bind() || !byes_bind() || !ended_route_bind())
        return false;
    modparam_t type;
    id_parameter = find_param_export(find_module_by_name("dialog"), "rr_param", PARAM_STRING, &type);
    if (!id_parameter || load_rr_api(&routes) < 0 || routes.register_rrcb(on_route, NULL) < 0)
        return false;
    int route = route_lookup(&event_rt, "rph:dequeued");
    on_dequeued = route >= 0 ? event_rt.rlist[route] : NULL;
    if (!on_dequeued)
        on_dequeued = mk_action(MODULE0_T, 2, MODEXP_ST, find_export_record("t_relay", 0, 0), NUMBER_ST, 0);
    wake_event = eventfd(0, EFD_NONBLOCK);
    processes_register(1 + shares_pools + survivors_may_come());
    return on_dequeued && wake_event >= 0;
}
