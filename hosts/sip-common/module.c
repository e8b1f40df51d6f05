// SPDX-License-Identifier: GPL-2.0-or-later

#include "module.h"

#include <pthread.h>

rph *enforcer;
char *policy_path;
char *component_path;
bool tracks_calls;
bool shares_pools;

static void *allocate(size_t size)
{
    return shm_malloc(size);
}

void free_shared(void *block)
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

bool module_start(void)
{
    rph_host host = {NULL, allocate, free_shared, write_log, server_count, server_wake};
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
    // The checks at start-up run the component, and a lock that its thread holds at a fork stays locked in the child.
    pthread_atfork(rph_prepare_fork, NULL, NULL);
    rph_note_backlog(enforcer, NULL);
    rph_text name;
    for (size_t counter = 0; (name = rph_counter_name(enforcer, counter)).data; counter++) {
        // The server keeps the name for good.
        char *copy = strndup(name.data, name.length);
        if (!copy || !server_add_counter(counter, copy))
            return false;
    }
    return true;
}

void module_report(const char *cause)
{
    rph_report_failure(enforcer, (rph_text){cause, strlen(cause)});
}

bool is_initial_request(struct sip_msg *msg)
{
    return parse_headers(msg, HDR_TO_F, 0) >= 0 && msg->to && msg->to->parsed && get_to(msg)->tag_value.len == 0;
}

int send_reply(struct sip_msg *msg, const rph_reply *reply)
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

int fail_request(struct sip_msg *msg, const char *cause)
{
    module_report(cause);
    if (msg->REQ_METHOD != METHOD_ACK)
        server_reply(msg, 500, LITERAL("Server Internal Error"));
    return FAILED;
}
