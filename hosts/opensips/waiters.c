// SPDX-License-Identifier: GPL-2.0-or-later
// Part of an async context is in the private memory of the worker that made it, so only that one can
// resume the call. A worker that `auto_scaling_profile` retires takes no more jobs, but lives for as long
// as it waits on a descriptor. So one with waiters keeps a timer, which also does the work of a lost job.

#include "waiters.h"

#include <sys/timerfd.h>

#include <async.h>
#include <ipc.h>
#include <pt.h>
#include <reactor_defs.h>
#include <script_cb.h>

#include "admission.h"

enum { TIMER_NANOSECONDS = 100000000 };

struct waiter {
    struct waiter *next;
    // The async statement holds a reference to it.
    struct cell *transaction;
    async_ctx *context;
    rph_holder holder;
    bool is_parked;
};

// This worker's, the oldest first.
static struct waiter *waiters;
static bool has_timer;
// The call whose resume route runs, until that has come to its end.
static struct cell *resuming;

// Brings a transaction's copy of its request up to date. tm's API lacks this, but it exports it.
static int (*update_copy)(struct sip_msg *copy, struct sip_msg *msg);
// What a waiting transaction keeps: its dialog's number, its worker, that a CANCEL has come, and the
// result for its resume route.
static int dialog_slot, process_slot, cancelled_slot, result_slot;

// Either this sees the waiter, or `park` sees the CANCEL. tm's own flag is set too late for that.
static void on_cancel(struct cell *transaction, int type UNUSED_, struct tmcb_params *params UNUSED_)
{
    tm.t_ctx_put_int(transaction, cancelled_slot, true);
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    void *dialog = tm.t_ctx_get_ptr(transaction, dialog_slot);
    if (dialog)
        adapter_dialog_ended((uintptr_t)dialog);
}

// It runs before a CANCEL can find the transaction.
static void on_transaction(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (params->req->REQ_METHOD == METHOD_INVITE && !transaction_watch(transaction, TMCB_TRANS_CANCELLED, on_cancel))
        module_report("cannot watch for a CANCEL");
}

static void park(struct waiter *waiter)
{
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    if (tm.t_ctx_get_int(waiter->transaction, cancelled_slot))
        adapter_dialog_ended(waiter->holder.dialog);
    rph_parked(enforcer, waiter->holder);
    waiter->is_parked = true;
}

static int give_result(int fd UNUSED_, struct sip_msg *msg UNUSED_, void *result)
{
    return (intptr_t)result;
}

// tm leaves a request unanswered if the resume route neither relays nor refuses it.
static int after_request(struct sip_msg *msg, void *none UNUSED_)
{
    if (resuming && resuming == current_transaction() && resuming->uas.status < 200 && !transaction_is_relayed())
        fail_request(msg, "a queued call was neither relayed nor answered when it resumed");
    resuming = NULL;
    return SCB_RUN_ALL;
}

static void resume(struct waiter *waiter, int result)
{
    waiter->context->resume_param = (void *)(intptr_t)result;
    resuming = waiter->transaction;
    async_script_resume_f(ASYNC_FD_NONE, waiter->context, 0);
    resuming = NULL;
}

static void tend(int sender UNUSED_, void *none UNUSED_)
{
    for (struct waiter **place = &waiters, *waiter; (waiter = *place);) {
        int result = tm.t_ctx_get_int(waiter->transaction, result_slot);
        if (!waiter->is_parked)
            park(waiter);
        if (result == 0) {
            place = &waiter->next;
            continue;
        }
        *place = waiter->next;
        resume(waiter, result);
        free(waiter);
    }
}

static int on_tick(int timer, void *none UNUSED_)
{
    uint64_t ticks;
    if (read(timer, &ticks, sizeof ticks) > 0)
        tend(0, NULL);
    if (!waiters) {
        reactor_del_reader(timer, -1, IO_FD_CLOSING);
        close(timer);
        has_timer = false;
    }
    async_status = ASYNC_CONTINUE;
    return 0;
}

// register_async_fd would lose some shared memory each time.
static bool start_timer(void)
{
    static async_ctx context = {.resume_f = on_tick};
    static const struct itimerspec ticks = {{0, TIMER_NANOSECONDS}, {0, TIMER_NANOSECONDS}};
    int timer = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    has_timer = timer >= 0 && timerfd_settime(timer, 0, &ticks, NULL) == 0 &&
                reactor_add_reader(timer, F_FD_ASYNC, RCT_PRIO_ASYNC, &context) >= 0;
    if (!has_timer && timer >= 0)
        close(timer);
    return has_timer;
}

// A dialog that was made just now has added to Record-Route.
static void keep_edits(struct sip_msg *copy, struct sip_msg *msg)
{
    void *replaced[] = {copy->add_rm, copy->body_lumps, copy->reply_lump};
    // For a resumed request, tm frees only the lumps that it began with, and the async statement has
    // just replaced those.
    if (update_copy(copy, msg) == 0 && msg->msg_flags & FL_TM_FAKE_REQ)
        for (size_t i = 0; i < sizeof replaced / sizeof *replaced; i++)
            if (replaced[i])
                shm_free(replaced[i]);
}

bool server_suspend(struct sip_msg *msg, rph_holder holder, void *context)
{
    struct cell *transaction = current_transaction();
    struct waiter *waiter = has_timer || start_timer() ? malloc(sizeof *waiter) : NULL, **last = &waiters;
    if (!waiter) {
        module_report("cannot keep a call waiting");
        rph_parked(enforcer, holder);
        return false;
    }
    *waiter = (struct waiter){.transaction = transaction, .context = context, .holder = holder};
    while (*last)
        last = &(*last)->next;
    *last = waiter;
    keep_edits(transaction->uas.request, msg);
    tm.t_ctx_put_int(transaction, result_slot, 0);
    tm.t_ctx_put_int(transaction, process_slot, process_no);
    tm.t_ctx_put_ptr(transaction, dialog_slot, (void *)(uintptr_t)holder.dialog);
    // tm fills in the context only after we return, so this worker parks the call when it is next idle.
    ipc_send_rpc(process_no, tend, NULL);
    waiter->context->resume_f = give_result;
    return true;
}

bool waiters_end(struct cell *transaction, int result)
{
    if (!tm.t_ctx_get_ptr(transaction, dialog_slot))
        return false;
    int process = tm.t_ctx_get_int(transaction, process_slot);
    tm.t_ctx_put_ptr(transaction, dialog_slot, NULL);
    tm.t_ctx_put_int(transaction, result_slot, result);
    ipc_send_rpc(process, tend, NULL);
    return true;
}

bool waiters_bind(void)
{
    dialog_slot = tm.t_ctx_register_ptr(NULL);
    process_slot = tm.t_ctx_register_int(NULL);
    cancelled_slot = tm.t_ctx_register_int(NULL);
    result_slot = tm.t_ctx_register_int(NULL);
    *(void **)&update_copy = server_symbol("tm", "update_cloned_msg_from_msg");
    // Before tm's own callback, which forgets the transaction.
    return update_copy && __register_script_cb(after_request, POST_SCRIPT_CB | REQ_TYPE_CB, NULL, 1) == 0 &&
           tm.register_tmcb(NULL, NULL, TMCB_REQUEST_IN, on_transaction, NULL, NULL) >= 0;
}
