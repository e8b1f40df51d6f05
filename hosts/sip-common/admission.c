// SPDX-License-Identifier: GPL-2.0-or-later

#include "admission.h"

#include "adapter.h"
#include "endings.h"
#include "last_word.h"
#include "records.h"
#include "survivors.h"
#include "variables.h"

enum { LONGEST_POOL_NAME = 64 };

static bool identify(struct sip_msg *msg, rph_call *call)
{
    if (parse_headers(msg, HDR_CALLID_F | HDR_CSEQ_F, 0) < 0 || !msg->callid || !msg->cseq ||
        parse_from_header(msg) < 0)
        return false;
    str call_id = msg->callid->body;
    trim(&call_id);
    call->call_id = text_of(&call_id);
    call->from_tag = text_of(&get_from(msg)->tag_value);
    return str2int(&get_cseq(msg)->number, &call->cseq) == 0;
}

// The dialog that an INVITE's Replaces header names, or 0.
static uint64_t replaced_dialog(struct sip_msg *msg)
{
    rph_replaced named;
    struct hdr_field *header = parse_headers(msg, HDR_EOH_F, 0) >= 0 ? msg->headers : NULL;
    while (header && !(header->name.len == 8 && strncasecmp(header->name.s, "Replaces", 8) == 0))
        header = header->next;
    if (!header || !server_keeps_dialogs() || !rph_replaces(received_text(msg), &named))
        return 0;
    struct dlg_cell *dialog = server_find_dialog(str_of(named.call_id), str_of(named.from_tag), str_of(named.to_tag));
    uint64_t number = dialog ? server_number_of(dialog) : 0;
    if (dialog)
        server_return_dialog(dialog);
    return number;
}

static int carry_out(struct sip_msg *msg, const rph_order *order, void *waiter)
{
    if (order->fate != RPH_REFUSE && order->holder.dialog)
        survivors_write_receipt(order->holder.dialog);
    if (order->fate == RPH_START)
        return GO_ON;
    send_reply(msg, &order->reply);
    if (order->fate != RPH_WAIT) {
        last_word_watch_refused(current_transaction());
        return FAILED;
    }
    if (server_suspend(msg, order->holder, waiter))
        return STOP;
    // It leaves the queue, and gets 487 if nothing else has answered it.
    adapter_dialog_ended(order->holder.dialog);
    return FAILED;
}

int adapter_admit(struct sip_msg *msg, str *pool, int units, void *waiter)
{
    // Only a new call takes units, so a script may pass every request through here.
    if (msg->first_line.type != SIP_REQUEST || msg->REQ_METHOD != METHOD_INVITE || !is_initial_request(msg))
        return GO_ON;
    // A script of its own may leave out the calls that claim nothing.
    if (!record_of(msg, DECISION) && (tracks_calls || record_of(msg, ARRIVED_CLAIMS)))
        rph_report_mistake(enforcer, RPH_ADMITTED_UNJUDGED, received_text(msg));
    rph_call call = {.units = units > 0 ? units : 1, .can_wait = waiter && is_route_type(REQUEST_ROUTE)};
    // Making the transaction can rewrite the message, and with it any text that points there.
    char name[LONGEST_POOL_NAME + 1];
    rph_text pool_name = {name, (size_t)pool->len < sizeof name ? (size_t)pool->len : sizeof name};
    memcpy(name, pool->s, pool_name.length);
    int held = identify(msg, &call) ? server_hold(msg, &call.holder) : GO_ON;
    if (held != GO_ON)
        return held;
    if (!identify(msg, &call) || (call.holder.dialog && !endings_watch(current_transaction(), call.holder.dialog)))
        call = (rph_call){0};
    str values = variables_forwarded_values(msg);
    call.values = text_of(&values);
    const rph_orders *orders = rph_admit_replacing(enforcer, pool_name, &call, replaced_dialog(msg));
    // A reload may have removed the pool, and its limit with it. The cause is logged.
    int result = GO_ON;
    for (size_t i = 0; orders && i < orders->count; i++) {
        if (i + 1 < orders->count)
            endings_preempt(&orders->items[i]);
        else
            result = carry_out(msg, &orders->items[i], waiter);
    }
    rph_result_free(orders);
    return result;
}

int adapter_release(struct sip_msg *msg, str *pool)
{
    uint64_t number = server_dialog(msg);
    struct dlg_cell *dialog = number ? server_take_dialog(number) : NULL;
    if (dialog) {
        survivors_release(dialog, pool);
        server_return_dialog(dialog);
    } else if (number) {
        rph_release(enforcer, number, text_of(pool));
    }
    return GO_ON;
}

void adapter_dialog_ended(uint64_t dialog)
{
    rph_release(enforcer, dialog, text_of(NULL));
}

int64_t adapter_serve_queues(void)
{
    static const rph_reply cancelled = {487, {"Request Terminated", 18}, {"", 0}};
    const rph_orders *orders = rph_collect(enforcer);
    if (!orders)
        return 1000000;
    for (const rph_order *order = orders->items; order < orders->items + orders->count; order++) {
        if (order->fate == RPH_PREEMPT) {
            endings_preempt(order);
            rph_carried_out(enforcer, order->holder.dialog);
        } else if (order->fate != RPH_REFUSE) {
            server_carry_out(order, &order->reply);
        } else if (order->reply.status) {
            endings_give_up(order);
        } else {
            server_carry_out(order, &cancelled);
        }
    }
    int64_t again_in = orders->again_in;
    rph_result_free(orders);
    return again_in;
}
