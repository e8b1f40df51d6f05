// SPDX-License-Identifier: GPL-2.0-or-later

#include "endings.h"

#include <limits.h>

#include "records.h"
#include "survivors.h"
#include "variables.h"

static const rph_text PREEMPTED = {"preempted", sizeof "preempted" - 1};

bool parse_made_up_request(struct sip_msg *msg, str bytes)
{
    // Modules keep results by a message's number, so it must be no real one's.
    static unsigned int last_id = UINT_MAX;
    *msg = (struct sip_msg){.id = --last_id, .buf = bytes.s, .len = bytes.len};
    msg->rcv.proto = PROTO_UDP;
    msg->rcv.src_ip = msg->rcv.dst_ip = (struct ip_addr){.af = AF_INET, .len = 4, .u.addr = {127, 0, 0, 1}};
    if (parse_msg(msg->buf, msg->len, msg) == 0 && parse_headers(msg, HDR_EOH_F, 0) >= 0)
        return true;
    free_sip_msg(msg);
    return false;
}

#define SHOWN(text) (text).len, (text).s ? (text).s : ""

// Accounting and media modules take a call's identifiers from a message, so the route is given one.
static void tell_script(struct dlg_cell *dialog, str reason, bool is_answered)
{
    if (!server_has_ended_route())
        return;
    struct parties call = server_parties(dialog, is_answered);
    const char *method = is_answered ? "BYE" : "CANCEL";
    int size = 256 + call.call_id.len + call.from_uri.len + call.from_tag.len + 2 * call.to_uri.len + call.to_tag.len +
               reason.len;
    str bytes = {malloc(size), 0};
    if (bytes.s)
        bytes.len = snprintf(bytes.s, size,
                             "%s %.*s SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK-rph\r\n"
                             "From: <%.*s>;tag=%.*s\r\nTo: <%.*s>%s%.*s\r\nCall-ID: %.*s\r\nCSeq: 1 %s\r\n"
                             "%.*sContent-Length: 0\r\n\r\n",
                             method, SHOWN(call.to_uri), SHOWN(call.from_uri), SHOWN(call.from_tag), SHOWN(call.to_uri),
                             call.to_tag.len > 0 ? ";tag=" : "", SHOWN(call.to_tag), SHOWN(call.call_id), method,
                             SHOWN(reason));
    struct sip_msg msg;
    if (bytes.s && parse_made_up_request(&msg, bytes)) {
        struct visit none = transaction_visit_none();
        server_run_ended_route(dialog, &msg);
        transaction_leave(&none);
        free_sip_msg(&msg);
    } else {
        module_report("cannot tell the script that a call has ended");
    }
    free(bytes.s);
}

static void end_answered(struct dlg_cell *dialog, str reason_header)
{
    struct visit none = transaction_visit_none();
    if (!server_send_byes(dialog, reason_header))
        module_report("cannot send BYE on both legs of a preempted call");
    transaction_leave(&none);
    tell_script(dialog, reason_header, true);
}

// A preemption and the answer can cross. Each adds its record before it looks for the other's, so at
// least one of them ends the call, and never before the caller has its 200.
static void end_if_preempted(struct cell *transaction, uint64_t number)
{
    struct record *preemption = record_newest(transaction, PREEMPTION);
    struct dlg_cell *dialog = preemption ? server_take_dialog(number) : NULL;
    if (!dialog)
        return;
    if (server_is_answered(dialog) && !atomic_exchange(&preemption->is_taken, true)) {
        struct stand_in before = variables_stand_in(dialog, PREEMPTED);
        end_answered(dialog, record_text(preemption));
        variables_stand_down(before);
    }
    server_return_dialog(dialog);
}

static void on_invite_event(struct cell *transaction, int type, struct tmcb_params *params)
{
    uint64_t number = (uintptr_t)*params->param;
    bool is_gone = type == TRANSACTION_GONE_EVENT, is_answer = !is_gone && params->code / 100 == 2;
    if (is_answer && !record_newest(transaction, ANSWER_IS_OUT))
        record_add(transaction, ANSWER_IS_OUT, 0, (str){0});
    // A 200 that could not be sent is not reported, so the transaction's end stands in for it.
    if (is_answer || is_gone)
        end_if_preempted(transaction, number);
    // Its dialog can never be answered, but would hold its units until it is found too old.
    if (is_gone && transaction->uas.status < 200)
        rph_release(enforcer, number, text_of(NULL));
}

bool endings_watch(struct cell *transaction, uint64_t dialog)
{
    enum { EVENTS = TMCB_RESPONSE_OUT | TRANSACTION_GONE_EVENT };
    // Two processes must not race to add the first record.
    return records_open(transaction) &&
           (transaction_callback(transaction, on_invite_event) ||
            tm.register_tmcb(NULL, transaction, EVENTS, on_invite_event, (void *)(uintptr_t)dialog, NULL) >= 0);
}

void endings_preempt(const rph_order *order)
{
    struct dlg_cell *dialog = server_take_dialog(order->holder.dialog);
    if (!dialog)
        return;
    struct stand_in before = variables_stand_in(dialog, order->reason);
    str reason = str_of(order->reason_header);
    struct visit invite = transaction_visit(order->holder.transaction);
    struct record *preemption = invite.transaction ? record_add(invite.transaction, PREEMPTION, 0, reason) : NULL;
    bool is_answered = preemption ? invite.transaction->uas.status / 100 == 2 : server_is_answered(dialog);
    // Otherwise an answered call is left to the process that is about to send its 200.
    bool ends_now = !preemption ||
                    (record_newest(invite.transaction, ANSWER_IS_OUT) && !atomic_exchange(&preemption->is_taken, true));
    transaction_leave(&invite);
    // So that no other pool ends it again.
    survivors_void_receipt(dialog);
    rph_release(enforcer, order->holder.dialog, text_of(NULL));
    if (ends_now && server_is_answered(dialog)) {
        end_answered(dialog, reason);
    } else if (!is_answered) {
        server_carry_out(order, &order->reply);
        tell_script(dialog, reason, false);
    }
    variables_stand_down(before);
    server_return_dialog(dialog);
}

void endings_give_up(const rph_order *order)
{
    struct dlg_cell *dialog = server_take_dialog(order->holder.dialog);
    struct stand_in before = variables_stand_in(dialog, order->reason);
    server_carry_out(order, &order->reply);
    if (dialog) {
        tell_script(dialog, (str){0}, false);
        server_return_dialog(dialog);
    }
    variables_stand_down(before);
}
