// SPDX-License-Identifier: GPL-2.0-or-later

#include "last_word.h"

#include "peers.h"
#include "records.h"
#include "tokens.h"
#include "variables.h"

// In the place of a branch's number.
enum { RESPONSES = -1 };

// A value that the script adds after the decision is its own, even if rph has removed the same one.
// Lumps tell whose it is, and they are gone when the bytes leave.

static str own_lines_of(struct cell *transaction, struct sip_msg *request)
{
    return view_script_lines(request, record_text(record_newest(transaction, JUDGED_SCRIPT_LINES)), (str){0});
}

static void on_branch_built(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    view_drop_orphans(params->req);
    str lines = own_lines_of(transaction, params->req);
    // Even none, since a branch that is dropped leaves its number to the next.
    if (lines.s || record_newest(transaction, SCRIPT_LINES))
        record_add(transaction, SCRIPT_LINES, transaction->nr_of_outgoings, lines);
    free(lines.s);
}

// The request's own values count with them: one response may have had them in a malformed line.
static void on_response_relayed(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (!params->rpl || params->rpl == FAKED_REPLY)
        return;
    view_drop_orphans(params->rpl);
    str values = variables_transaction_values(transaction), start = {malloc(values.len + 32), 0};
    if (start.s && values.len > 0)
        start.len = sprintf(start.s, "Resource-Priority: %.*s\r\n", values.len, values.s);
    str lines = view_script_lines(params->rpl, (str){0}, start);
    free(start.s);
    if (lines.len > 0)
        record_add_distinct(transaction, SCRIPT_LINES, RESPONSES, lines);
    free(lines.s);
}

static str script_lines(struct cell *transaction, int branch)
{
    struct record *lines = record_newest(transaction, SCRIPT_LINES);
    while (lines && lines->branch != branch)
        lines = record_older(lines);
    return record_text(lines);
}

static const rph_decision *judge_response(struct cell *transaction, struct view *view)
{
    str values = variables_transaction_values(transaction);
    if (!peers_matter())
        return rph_enforce_response(enforcer, view->text, text_of(&values));
    struct facts facts;
    peers_note_callee(transaction, view->msg);
    facts_begin(&facts);
    facts_add(&facts, "dialog-values", values);
    peers_add_for_response(&facts, transaction);
    rph_request response = {.message = view->text, .facts = facts.items, .fact_count = facts.count};
    return rph_relay_response(enforcer, &response);
}

static void on_response(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    struct view view;
    // A proxy passes no 100 on.
    if (!params->rpl || params->rpl == FAKED_REPLY || params->rpl->REPLY_STATUS == 100)
        return;
    const rph_decision *decision = view_open(&view, params->rpl) ? judge_response(transaction, &view) : NULL;
    if (!decision || decision->edit_count > 0) {
        const rph_text *amendment = decision ? rph_amend(enforcer, text_of(NULL), view.text, decision) : NULL;
        bool is_kept = amendment && record_add_distinct(transaction, RESPONSE_AMENDMENT, RESPONSES, str_of(*amendment));
        if (!is_kept)
            record_add_distinct(transaction, TOO_MANY_RESPONSE_AMENDMENTS, RESPONSES, (str){0});
        if (!decision || !view_edit(&view, decision) ||
            !transaction_watch(transaction, RESPONSE_RELAYED_EVENT, on_response_relayed))
            module_report("cannot cap a response's priority");
        rph_result_free(amendment);
    }
    rph_result_free(decision);
    view_close(&view);
}

bool last_word_watch(struct cell *transaction, struct sip_msg *request)
{
    if (!transaction)
        return true;
    if (record_newest(transaction, SIGNING) && !server_watch_branches(transaction))
        return false;
    // Even if the script never has the request judged.
    if (peers_matter() &&
        !(server_watch_branches(transaction) && records_watch(transaction, TMCB_RESPONSE_IN, on_response)))
        return false;
    if (!variables_transaction_values(transaction).s)
        return !record_newest(transaction, ARRIVED_CLAIMS) || server_watch_branches(transaction);
    bool is_amended = record_text(record_newest(transaction, REQUEST_AMENDMENT)).len > 0;
    bool has_removals = is_amended && record_newest(transaction, ARRIVED_CLAIMS) && server_can_watch_lumps(request);
    return records_watch(transaction, TMCB_RESPONSE_IN, on_response) &&
           (!is_amended || server_watch_branches(transaction)) &&
           (!has_removals || records_watch(transaction, TMCB_REQUEST_FWDED, on_branch_built));
}

void last_word_watch_refused(struct cell *transaction)
{
    if (transaction && record_add(transaction, REFUSED_BY_POOL, 0, (str){0}))
        server_watch_branches(transaction);
}

static void on_transaction(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (!records_move(params->req, transaction) || !last_word_watch(transaction, params->req))
        module_report("cannot keep a decision with its transaction");
    peers_recall(params->req);
}

bool last_word_bind_transactions(void)
{
    return tm.register_tmcb(NULL, NULL, TMCB_REQUEST_IN, on_transaction, NULL, NULL) >= 0;
}

// Unless rph_enforce() sees it, it can pass a full pool, with or without a priority.
static bool is_tracked_reinvite(struct sip_msg *request)
{
    return tracks_calls && request->REQ_METHOD == METHOD_INVITE && !is_initial_request(request);
}

void last_word_begin(struct sip_msg *request)
{
    records_begin(request);
    if (!mentions_priority(str_of(received_text(request))) && !is_tracked_reinvite(request))
        return;
    const rph_text *claims = rph_amend(enforcer, text_of(NULL), received_text(request), NULL);
    if (claims)
        record_add(NULL, ARRIVED_CLAIMS, 0, str_of(*claims));
    rph_result_free(claims);
}

bool last_word_prepare(struct view *view, const rph_decision *decision)
{
    struct sip_msg *msg = view->msg;
    struct record *earlier =
        variables_forwarded_values(msg).s ? record_of(msg, REQUEST_AMENDMENT) : record_of(msg, ARRIVED_CLAIMS);
    str earlier_text = record_text(earlier);
    if (earlier_text.len == 0 && decision->edit_count == 0)
        return true;
    const rph_text *amendment = rph_amend(enforcer, text_of(&earlier_text), view->text, decision);
    bool is_kept = amendment && (is_same_text(str_of(*amendment), record_text(record_of(msg, REQUEST_AMENDMENT))) ||
                                 record_add(transaction_of(msg), REQUEST_AMENDMENT, 0, str_of(*amendment)));
    // Lines that the script has added before are judged, so they must not pass for its own if they come back.
    str before = record_text(record_of(msg, JUDGED_SCRIPT_LINES)), judged = {0};
    if (is_kept && decision->edit_count > 0) {
        judged = view_script_lines(msg, before, before);
        is_kept = judged.len == before.len || record_add(transaction_of(msg), JUDGED_SCRIPT_LINES, 0, judged);
    }
    free(judged.s);
    rph_result_free(amendment);
    return is_kept;
}

// Makes the result of a step the corrected bytes, in the place of an earlier step's.
static str adopt(const rph_text *result, str corrected)
{
    if (!result || result->data) {
        if (corrected.s)
            pkg_free(corrected.s);
        corrected = (str){result ? pkg_malloc(result->length + 1) : NULL, -1};
        if (corrected.s) {
            memcpy(corrected.s, result->data, corrected.len = result->length);
            corrected.s[corrected.len] = '\0';
        } else {
            module_report("cannot correct a message, so it is not sent");
        }
    }
    rph_result_free(result);
    return corrected;
}

// `corrected` is the result of an earlier step, which this one works on if there is one.
static str uphold(rph_text amendment, str bytes, str corrected, str own_lines, bool is_same_message)
{
    if (amendment.length == 0 || corrected.len < 0)
        return corrected;
    rph_text message = text_of(corrected.s ? &corrected : &bytes);
    return adopt(rph_uphold(enforcer, amendment, message, text_of(&own_lines), is_same_message), corrected);
}

static str show_to(struct recipient peer, str bytes, str corrected)
{
    if (corrected.len < 0 || !peers_matter())
        return corrected;
    corrected = adopt(peers_egress(&peer, text_of(corrected.s ? &corrected : &bytes)), corrected);
    if (!peers_has_moved(&peer))
        return corrected;
    peer.side = NULL;
    return show_to(peer, bytes, corrected);
}

static str add_lines(str lines, str bytes, str corrected)
{
    if (corrected.len < 0 || !lines.s)
        return corrected;
    return adopt(rph_add_headers(text_of(corrected.s ? &corrected : &bytes), text_of(&lines)), corrected);
}

static str sign(struct cell *transaction, int branch, str bytes, str corrected)
{
    if (corrected.len < 0)
        return corrected;
    return add_lines(tokens_line_for(transaction, branch, corrected.s ? corrected : bytes), bytes, corrected);
}

// A signer hears why its token has failed, and keeps to itself what it hears of its own (RFC 9410).
static str tell_of_tokens(struct cell *transaction, str bytes, str corrected)
{
    rph_text request = transaction->uas.request ? received_text(transaction->uas.request) : text_of(NULL);
    for (struct record *own = record_newest(transaction, TOKEN); own && corrected.len >= 0; own = record_older(own)) {
        rph_text response = text_of(corrected.s ? &corrected : &bytes);
        corrected = adopt(rph_remove_own_reasons(response, (rph_text){own->text, own->length}, request), corrected);
    }
    // A proxy passes no 100 on.
    bool is_trying = bytes.len > 11 && memcmp(bytes.s + 7, " 100", 4) == 0;
    return is_trying ? corrected
                     : add_lines(record_text(record_newest(transaction, RESPONSE_HEADERS)), bytes, corrected);
}

// tm builds a CANCEL or an ACK from its INVITE's bytes.
static bool has_method_of(struct sip_msg *request, str bytes)
{
    str method = request->first_line.u.request.method;
    return bytes.len > method.len && memcmp(bytes.s, method.s, method.len) == 0 && bytes.s[method.len] == ' ';
}

// Once for each request, however many branches and retransmissions it has.
static void report_if_unapproved(struct cell *transaction, struct sip_msg *request, str bytes)
{
    struct record *refusal = record_newest(transaction, REFUSED_BY_POOL);
    if (refusal && request && has_method_of(request, bytes) && !atomic_exchange(&refusal->is_taken, true))
        rph_report_mistake(enforcer, RPH_POOL_IGNORED, text_of(&bytes));
    struct record *claims = record_newest(transaction, ARRIVED_CLAIMS);
    if (!claims || claims->is_taken || !request || variables_transaction_values(transaction).s ||
        !has_method_of(request, bytes))
        return;
    const rph_answer *header = rph_parse_message(enforcer, text_of(LITERAL("Resource-Priority")), text_of(&bytes));
    bool matters = (header && !is_same_text(str_of(header->code), *LITERAL("absent"))) ||
                   (is_tracked_reinvite(request) && rph_has_pool(enforcer, text_of(NULL)));
    if (matters && !atomic_exchange(&claims->is_taken, true))
        rph_report_mistake(enforcer, record_newest(transaction, DECISION) ? RPH_REFUSAL_IGNORED : RPH_UNJUDGED,
                           text_of(&bytes));
    rph_result_free(header);
}

static str uphold_request(struct cell *transaction, struct sip_msg *request, str bytes, str own_lines)
{
    str amendment = record_text(record_newest(transaction, REQUEST_AMENDMENT));
    if (amendment.len == 0 || !request)
        return (str){0};
    return uphold(text_of(&amendment), bytes, (str){0}, own_lines, has_method_of(request, bytes));
}

str last_word_on_branch(struct cell *transaction, int branch, str bytes)
{
    report_if_unapproved(transaction, transaction->uas.request, bytes);
    str corrected = uphold_request(transaction, transaction->uas.request, bytes, script_lines(transaction, branch));
    struct ip_addr hop;
    su2ip_addr(&hop, &transaction->uac[branch].request.dst.to);
    return sign(transaction, branch, bytes, show_to(peers_for_request(transaction, branch, &hop), bytes, corrected));
}

str last_word_on_stateless_request(struct sip_msg *request, struct ip_addr *hop, str bytes)
{
    struct cell *transaction = request ? transaction_of(request) : current_transaction();
    struct sip_msg *received = transaction ? transaction->uas.request : request;
    report_if_unapproved(transaction, received, bytes);
    bool has_lines = request && record_newest(transaction, REQUEST_AMENDMENT);
    str lines = has_lines ? own_lines_of(transaction, request) : (str){0};
    str corrected = uphold_request(transaction, received, bytes, lines);
    free(lines.s);
    if (request)
        peers_recall(request);
    return sign(transaction, -1, bytes, show_to(peers_for_request(transaction, -1, hop), bytes, corrected));
}

static str cap(str bytes, str corrected, str request_values)
{
    rph_text message = text_of(corrected.s ? &corrected : &bytes);
    if (corrected.len < 0 || !mentions_priority(str_of(message)))
        return corrected;
    const rph_decision *decision = rph_enforce_response(enforcer, message, text_of(&request_values));
    // Without a decision, this withholds every value.
    const rph_text *amendment = rph_amend(enforcer, text_of(NULL), message, decision);
    corrected = amendment ? uphold(*amendment, bytes, corrected, (str){0}, true) : corrected;
    rph_result_free(amendment);
    rph_result_free(decision);
    return corrected;
}

// Which response these bytes were is not known, but what one of them may not carry, none may.
str last_word_on_response(struct cell *transaction, str bytes)
{
    str corrected = {0};
    for (struct record *kept = record_newest(transaction, RESPONSE_AMENDMENT); kept; kept = record_older(kept)) {
        str amendment = record_text(kept);
        corrected = uphold(text_of(&amendment), bytes, corrected, script_lines(transaction, RESPONSES), false);
    }
    if (record_newest(transaction, TOO_MANY_RESPONSE_AMENDMENTS))
        corrected = cap(bytes, corrected, variables_transaction_values(transaction));
    corrected = tell_of_tokens(transaction, bytes, corrected);
    return transaction->uas.request ? show_to(peers_for_response(transaction), bytes, corrected) : corrected;
}

// Without tm no response has a request to go by, and all are left alone.
str last_word_on_stray_response(struct ip_addr *hop, str bytes)
{
    return tm.t_gett ? show_to((struct recipient){.address = hop}, bytes, cap(bytes, (str){0}, (str){0})) : (str){0};
}
