// SPDX-License-Identifier: GPL-2.0-or-later
// Gathers a message's facts, asks once, and applies the answer.

#include "adapter.h"

#include "backlog.h"
#include "caller.h"
#include "endings.h"
#include "last_word.h"
#include "notes.h"
#include "peers.h"
#include "records.h"
#include "tokens.h"
#include "variables.h"
#include "view.h"

// The values recorded for the request's live dialog, valid until the next call; or `s` NULL.
static str dialog_values(struct sip_msg *msg)
{
    str values = {0};
    struct dlg_cell *dialog = server_take_dialog_of(msg);
    if (dialog) {
        // A BYE has already ended its dialog when the script sees it.
        if (!server_has_ended(dialog) || msg->REQ_METHOD == METHOD_BYE)
            values = notes_values(dialog);
        server_return_dialog(dialog);
    }
    return values;
}

// Without the dialog module, any request with a To tag may be.
static bool is_in_live_call(struct sip_msg *msg)
{
    struct dlg_cell *dialog = server_take_dialog_of(msg);
    if (!dialog)
        return !server_keeps_dialogs();
    bool is_answered = server_is_answered(dialog);
    server_return_dialog(dialog);
    return is_answered;
}

uint32_t adapter_abilities(void)
{
    return RPH_COUNTS_REQUESTS | (server_keeps_dialogs() ? RPH_COUNTS_CALLS | RPH_APPLIES_EGRESS : 0);
}

rph_request adapter_request(struct sip_msg *msg, rph_text message, str *user, struct facts *facts)
{
    backlog_forget_unless_of(msg);
    facts_begin(facts);
    facts_add_from_script(facts, msg);
    peers_recall(msg);
    peers_add_sender(facts, msg);
    facts_add(facts, "dialog-values", dialog_values(msg));
    return (rph_request){
        .message = message,
        .source = {(const char *)msg->rcv.src_ip.u.addr, msg->rcv.src_ip.len},
        .user = caller_name(msg, user),
        .facts = facts->items,
        .fact_count = facts->count,
        .hints = adapter_abilities() | (msg->rcv.proto == PROTO_UDP ? RPH_DATAGRAM : 0) |
                 (caller_can_be_challenged(msg) ? 0 : RPH_NO_CHALLENGE),
    };
}

// A made-up To tag, or that of a preempted call, would take a line that no pool has given.
static void tell_of_unknown_call(struct sip_msg *msg, struct facts *facts)
{
    if (msg->REQ_METHOD != METHOD_INVITE || is_initial_request(msg) || is_in_live_call(msg))
        return;
    if (tracks_calls) {
        facts_add(facts, "unknown-call", *LITERAL(""));
    } else if (rph_has_pool(enforcer, text_of(NULL))) {
        rph_report_mistake(enforcer, RPH_UNKNOWN_CALL, received_text(msg));
    }
}

// A call counts against its quota until its dialog ends. One that can have none, as an INVITE without Contact,
// could never be counted, so it gets nothing from such a grant.
static const rph_decision *decide(struct sip_msg *msg, rph_request *request)
{
    const rph_decision *decision = rph_enforce(enforcer, request);
    uint64_t ticket = rph_quota_ticket(decision);
    if (ticket == 0)
        return decision;
    if (is_initial_request(msg))
        server_track_call(msg);
    struct dlg_cell *dialog = server_take_dialog_in_hand(msg);
    bool is_followed = dialog && server_release_at_end(dialog, ticket);
    if (dialog)
        server_return_dialog(dialog);
    if (is_followed)
        return decision;
    rph_quota_release(enforcer, ticket);
    rph_result_free(decision);
    request->hints &= ~RPH_COUNTS_CALLS;
    return rph_enforce(enforcer, request);
}

static int apply(struct view *view, const rph_decision *decision, str earlier)
{
    struct sip_msg *msg = view->msg;
    str values = str_of(decision->values);
    bool goes_on = decision->action == RPH_FORWARD;
    // The first decision says best what happened to the request.
    bool is_news = !goes_on || !earlier.s || decision->edit_count > 0 || !is_same_text(earlier, values);
    if ((goes_on && !(last_word_prepare(view, decision) && (earlier.s || tokens_keep_decision(msg, decision)))) ||
        (is_news && !(variables_keep_decision(msg, view->text, decision) && view_edit(view, decision))))
        return fail_request(msg, "cannot apply the decision");
    if (decision->action == RPH_CHALLENGE) {
        caller_check_challenge(msg);
        return CHALLENGE;
    }
    if (!goes_on) {
        send_reply(msg, &decision->reply);
        return FAILED;
    }
    if (!last_word_watch(transaction_of(msg), msg))
        return fail_request(msg, "cannot watch the transaction");
    if ((tracks_calls || peers_matter()) && !earlier.s && msg->REQ_METHOD == METHOD_INVITE && is_initial_request(msg))
        server_track_call(msg);
    if (is_news)
        notes_update(msg);
    return GO_ON;
}

int adapter_enforce(struct sip_msg *msg, str *user)
{
    struct view view;
    struct facts facts;
    if (msg->first_line.type != SIP_REQUEST) {
        LM_ERR("rph_enforce() is for requests; responses are capped without it\n");
        return FAILED;
    }
    if (!view_open(&view, msg))
        return fail_request(msg, "out of memory");
    str earlier = variables_forwarded_values(msg);
    rph_request request = adapter_request(msg, view.text, user, &facts);
    request.earlier_values = text_of(&earlier);
    if (!earlier.s) {
        caller_check_name(msg, user);
        tell_of_unknown_call(msg, &facts);
        request.fact_count = facts.count;
    }
    const rph_decision *decision = decide(msg, &request);
    int result = decision ? apply(&view, decision, earlier) : fail_request(msg, rph_last_error());
    rph_result_free(decision);
    view_close(&view);
    return result;
}

int adapter_shed(struct sip_msg *msg)
{
    struct view view;
    struct facts facts;
    if (msg->first_line.type != SIP_REQUEST || variables_forwarded_values(msg).s || !view_open(&view, msg))
        return FAILED;
    rph_request request = adapter_request(msg, view.text, NULL, &facts);
    const rph_decision *decision = rph_shed_early(enforcer, &request);
    bool is_shed = decision && decision->action == RPH_REJECT;
    if (is_shed && !transaction_absorbs(msg)) {
        variables_keep_decision(msg, view.text, decision);
        send_reply(msg, &decision->reply);
    }
    rph_result_free(decision);
    view_close(&view);
    return is_shed ? GO_ON : FAILED;
}

int adapter_should_authenticate(struct sip_msg *msg)
{
    struct view view;
    struct facts facts;
    if (!caller_has_credentials(msg) || variables_forwarded_values(msg).s || !view_open(&view, msg))
        return FAILED;
    rph_request request = adapter_request(msg, view.text, NULL, &facts);
    bool would_challenge = rph_would_challenge(enforcer, &request);
    view_close(&view);
    return would_challenge ? GO_ON : FAILED;
}

int adapter_reply_options(struct sip_msg *msg, str *user)
{
    struct facts facts;
    rph_request request = adapter_request(msg, received_text(msg), user, &facts);
    const rph_reply *reply = rph_answer_options(enforcer, &request);
    int sent = reply ? send_reply(msg, reply) : fail_request(msg, rph_last_error());
    rph_result_free(reply);
    return sent < 0 ? FAILED : GO_ON;
}
