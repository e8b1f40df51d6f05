// SPDX-License-Identifier: GPL-2.0-or-later
// Gathers a message's facts, asks once, and applies the answer.

#include "adapter.h"
#include "view.h"

rph *enforcer;
char *policy_path;
char *component_path;

static void *allocate(size_t size)
{
    return shm_malloc(size);
}

static void release(void *block)
{
    shm_free(block);
}

static void write_log(void *context UNUSED_, rph_level level, rph_text line)
{
    if (level == RPH_ERROR)
        LM_ERR("%.*s\n", (int)line.length, line.data);
    else
        LM_NOTICE("%.*s\n", (int)line.length, line.data);
}

bool adapter_start(void)
{
    rph_host host = {NULL, allocate, release, write_log, server_count, server_wake};
    if (!policy_path) {
        LM_ERR("name the policy file: modparam(\"rph\", \"policy\", PATH)\n");
        return false;
    }
    enforcer = rph_new(&host, policy_path, component_path);
    if (!enforcer) {
        for (const char *line = rph_last_error(); *line; line += *line == '\n') {
            size_t length = strcspn(line, "\n");
            write_log(NULL, RPH_ERROR, (rph_text){line, length});
            line += length;
        }
        return false;
    }
    rph_text name;
    for (size_t counter = 0; (name = rph_counter_name(enforcer, counter)).data; counter++) {
        // The server keeps the name for good.
        char *copy = strndup(name.data, name.length);
        if (!copy || !server_add_counter(counter, copy))
            return false;
    }
    return true;
}

bool adapter_is_initial(struct sip_msg *msg)
{
    return parse_headers(msg, HDR_TO_F, 0) >= 0 && msg->to && msg->to->parsed && get_to(msg)->tag_value.len == 0;
}

rph_request adapter_request(struct sip_msg *msg, rph_text message, str *user, rph_fact *dialog)
{
    str recorded = server_dialog_values(msg);
    *dialog = (rph_fact){{"dialog-values", strlen("dialog-values")}, text_of(&recorded)};
    // An unset variable becomes this text, which must not count as an authenticated name.
    bool unset = user && user->len == 6 && memcmp(user->s, "<null>", 6) == 0;
    return (rph_request){
        .message = message,
        .source = {(const char *)msg->rcv.src_ip.u.addr, msg->rcv.src_ip.len},
        .user = text_of(unset ? NULL : user),
        .facts = dialog,
        .fact_count = recorded.s != NULL,
        .hints = msg->rcv.proto == PROTO_UDP ? RPH_DATAGRAM : 0,
    };
}

int adapter_reply(struct sip_msg *msg, const rph_reply *reply)
{
    str phrase = str_of(reply->phrase), headers = str_of(reply->headers);
    struct lump_rpl *lines = headers.len > 0 ? add_lump_rpl(msg, headers.s, headers.len, LUMP_RPL_HDR) : NULL;
    int sent = server_reply(msg, reply->status, &phrase);
    // They would otherwise stand in the request's later replies too.
    if (lines) {
        unlink_lump_rpl(msg, lines);
        free_lump_rpl(lines);
    }
    return sent;
}

int adapter_fail(struct sip_msg *msg, const char *cause)
{
    LM_ERR("%s\n", cause);
    if (msg->REQ_METHOD != METHOD_ACK)
        server_reply(msg, 500, LITERAL("Server Internal Error"));
    return FAILED;
}

static int apply(struct view *view, const rph_decision *decision, str earlier)
{
    struct sip_msg *msg = view->msg;
    str values = str_of(decision->values);
    bool goes_on = decision->action == RPH_FORWARD;
    // The first decision says best what happened to the request.
    if (goes_on && earlier.s && decision->edit_count == 0 && earlier.len == values.len &&
        memcmp(earlier.s, values.s, values.len) == 0)
        return GO_ON;
    if (!variables_keep_decision(msg, decision) || !view_edit(view, decision))
        return adapter_fail(msg, "cannot apply the decision");
    if (decision->action == RPH_CHALLENGE)
        return CHALLENGE;
    if (!goes_on) {
        adapter_reply(msg, &decision->reply);
        return FAILED;
    }
    if (!earlier.s)
        transactions_watch(current_transaction());
    if (values.len > 0)
        server_record_dialog_values(msg, values);
    return GO_ON;
}

int adapter_enforce(struct sip_msg *msg, str *user)
{
    struct view view;
    rph_fact dialog;
    if (msg->first_line.type != SIP_REQUEST) {
        LM_ERR("rph_enforce() is for requests; responses are capped without it\n");
        return FAILED;
    }
    if (!view_open(&view, msg))
        return adapter_fail(msg, "out of memory");
    str earlier = variables_forwarded_values(msg);
    rph_request request = adapter_request(msg, view.text, user, &dialog);
    request.earlier_values = text_of(&earlier);
    const rph_decision *decision = rph_enforce(enforcer, &request);
    int result = decision ? apply(&view, decision, earlier) : adapter_fail(msg, rph_last_error());
    rph_result_free(decision);
    view_close(&view);
    return result;
}

void adapter_cap_response(struct sip_msg *response)
{
    struct view view;
    str values = variables_forwarded_values(response);
    // A proxy passes no 100 on.
    if (response->REPLY_STATUS == 100 || !view_open(&view, response))
        return;
    const rph_decision *decision = rph_enforce_response(enforcer, view.text, text_of(&values));
    if (!decision || !view_edit(&view, decision))
        LM_ERR("cannot cap the response's priority\n");
    rph_result_free(decision);
    view_close(&view);
}

int adapter_reply_options(struct sip_msg *msg, str *user)
{
    rph_fact dialog;
    rph_request request = adapter_request(msg, (rph_text){msg->buf, msg->len}, user, &dialog);
    const rph_reply *reply = rph_answer_options(enforcer, &request);
    int sent = reply ? adapter_reply(msg, reply) : adapter_fail(msg, rph_last_error());
    rph_result_free(reply);
    return sent < 0 ? FAILED : GO_ON;
}
