// SPDX-License-Identifier: GPL-2.0-or-later

#include "adapter.h"

#include <dlfcn.h>
#include <stdatomic.h>

#include <async.h>
#include <ipc.h>
#include <modules/dialog/dlg_hash.h>
#include <modules/dialog/dlg_load.h>
#include <modules/tm/tm_load.h>
#include <pt.h>
#include <timer.h>

static struct tm_binds tm;
static struct dlg_binds dialogs;
// The dialog API's own way to end a dialog takes no headers, but the module exports this.
static int (*end_dialog)(struct dlg_cell *dialog, str *headers, int send_byes);
// Where a waiting transaction keeps the context of its async statement, and the process to resume it in.
static int waiter_slot, process_slot;
// Whether the queues have a deadline ahead, for which the timer must look.
static atomic_bool *deadline_ahead;

static str values_key = str_init("rph_values");
static str preempted_key = str_init("rph_preempted");

static struct cell *current_transaction(void)
{
    struct cell *transaction = tm.t_gett ? tm.t_gett() : NULL;
    return transaction == T_UNDEFINED ? NULL : transaction;
}

static void set_value(struct dlg_cell *dialog, str *key, str *text)
{
    dialogs.store_dlg_value(dialog, key, text ? &(int_str){.s = *text} : NULL, DLG_VAL_TYPE_STR);
}

static str get_value(struct dlg_cell *dialog, str *key)
{
    int type;
    int_str value;
    return dialogs.fetch_dlg_value(dialog, key, &type, &value, 0) == 0 && type == DLG_VAL_TYPE_STR ? value.s : (str){0};
}

bool server_has_transaction(void)
{
    return current_transaction() != NULL;
}

// tm has made the transaction's AVPs the current ones.
static void on_response(struct cell *transaction UNUSED_, int type UNUSED_, struct tmcb_params *params)
{
    if (params->rpl && params->rpl != FAKED_REPLY)
        adapter_cap_response(params->rpl);
}

static void watch(struct cell *transaction)
{
    if (transaction && tm.register_tmcb(NULL, transaction, TMCB_RESPONSE_IN, on_response, NULL, NULL) < 0)
        LM_ERR("cannot watch the responses\n");
}

static void on_transaction(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (variables_follow_into_transaction(params->req))
        watch(transaction);
}

void server_watch_responses(struct sip_msg *msg UNUSED_)
{
    watch(current_transaction());
}

static void on_dialog(struct dlg_cell *dialog, int type UNUSED_, struct dlg_cb_params *params)
{
    str values = variables_forwarded_values(params->msg);
    if (values.len > 0)
        set_value(dialog, &values_key, &values);
}

static struct dlg_cell *current_dialog(void)
{
    return end_dialog ? dialogs.get_dlg() : NULL;
}

void server_record_dialog_values(struct sip_msg *msg, str values)
{
    struct dlg_cell *dialog = current_dialog();
    if (dialog && adapter_is_initial(msg))
        set_value(dialog, &values_key, &values);
}

str server_dialog_values(struct sip_msg *msg)
{
    struct dlg_cell *dialog = current_dialog();
    // A BYE has already ended its dialog when the script sees it.
    bool live = dialog && (dialog->state != DLG_STATE_DELETED || msg->REQ_METHOD == METHOD_BYE);
    return live && !adapter_is_initial(msg) ? get_value(dialog, &values_key) : (str){0};
}

// The value's buffer does not outlast the dialog module's next call.
static void end_with_reason(struct dlg_cell *dialog, str reason)
{
    str copy;
    if (pkg_str_dup(&copy, &reason) == 0) {
        set_value(dialog, &preempted_key, NULL);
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
    else if (dialog->state == DLG_STATE_CONFIRMED && (reason = get_value(dialog, &preempted_key)).s)
        // Its 200 has crossed our CANCEL, and this is the ACK.
        end_with_reason(dialog, reason);
}

uint64_t server_dialog(struct sip_msg *msg UNUSED_)
{
    struct dlg_cell *dialog = current_dialog();
    return dialog ? pair(dialog->h_entry, dialog->h_id) : 0;
}

int server_hold(struct sip_msg *msg, rph_holder *holder)
{
    enum { ENDS = DLGCB_FAILED | DLGCB_TERMINATED | DLGCB_EXPIRED | DLGCB_DESTROY };
    if (!current_transaction() && tm.t_newtran(msg) == 0)
        return STOP;
    struct cell *transaction = current_transaction();
    if (transaction && (was_cancelled(transaction) || no_new_branches(transaction) || transaction->uas.status >= 200))
        return FAILED;
    struct dlg_cell *dialog = transaction && dialogs.create_dlg(msg, 0) > 0 ? current_dialog() : NULL;
    if (dialog &&
        dialogs.register_dlgcb(dialog, ENDS | DLGCB_CONFIRMED | DLGCB_REQ_WITHIN, on_dialog_event, NULL, NULL) == 0)
        *holder = (rph_holder){server_dialog(msg), pair(transaction->hash_index, transaction->label)};
    return GO_ON;
}

static void on_cancel(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (tm.t_ctx_get_ptr(transaction, waiter_slot))
        adapter_dialog_ended((uintptr_t)*params->param);
}

static void park(int sender UNUSED_, void *holder)
{
    rph_parked(enforcer, *(rph_holder *)holder);
    free(holder);
}

static int resumed(int fd UNUSED_, struct sip_msg *msg UNUSED_, void *result)
{
    return (intptr_t)result;
}

bool server_suspend(struct sip_msg *msg UNUSED_, rph_holder holder, void *waiter)
{
    struct cell *transaction = current_transaction();
    void *dialog = (void *)(uintptr_t)holder.dialog;
    rph_holder *copy = malloc(sizeof holder);
    if (copy)
        *copy = holder;
    // tm fills in the context only after we return, so this worker parks the call when it is next idle.
    if (!copy || tm.register_tmcb(NULL, transaction, TMCB_TRANS_CANCELLED, on_cancel, dialog, NULL) < 0 ||
        ipc_send_rpc(process_no, park, copy) < 0) {
        free(copy);
        rph_parked(enforcer, holder);
        return false;
    }
    tm.t_ctx_put_ptr(transaction, waiter_slot, waiter);
    tm.t_ctx_put_int(transaction, process_slot, process_no);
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
    set_value(dialog, &preempted_key, &reason);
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

static void *dialog_module(void)
{
    struct sr_module *module = modules;
    while (strcmp(module->exports->name, "dialog") != 0)
        module = module->next;
    return module->handle;
}

bool calls_bind(void)
{
    if (!module_loaded("tm"))
        return true;
    if (load_tm_api(&tm) < 0 || tm.register_tmcb(NULL, NULL, TMCB_REQUEST_IN, on_transaction, NULL, NULL) < 0)
        return false;
    if (!calls_can_admit())
        return true;
    if (load_dlg_api(&dialogs) < 0 || dialogs.register_dlgcb(NULL, DLGCB_CREATED, on_dialog, NULL, NULL) < 0 ||
        !(deadline_ahead = shm_malloc(sizeof *deadline_ahead)))
        return false;
    *deadline_ahead = false;
    waiter_slot = tm.t_ctx_register_ptr(NULL);
    process_slot = tm.t_ctx_register_int(NULL);
    *(void **)&end_dialog = dlsym(dialog_module(), "dlg_end_dlg");
    return end_dialog && register_utimer("rph-queues", on_timer, NULL, 100000, TIMER_FLAG_SKIP_ON_DELAY) >= 0;
}
