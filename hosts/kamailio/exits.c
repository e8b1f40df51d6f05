// SPDX-License-Identifier: GPL-2.0-or-later

#include "exits.h"

#include <stddef.h>

#include <core/events.h>
#include <core/fmsg.h>
#include <core/script_cb.h>

#include "applied_changes.h"
#include "backlog.h"
#include "holding.h"
#include "last_word.h"
#include "peers.h"
#include "wishes.h"

static bool passes_response;

static int before_request(sip_msg_t *msg, unsigned int flags UNUSED_, void *none UNUSED_)
{
    // Some modules run a route with a made-up message, inside a real one's.
    if (!faked_msg_match(msg)) {
        if (holding_takes(msg))
            return 0;
        backlog_begin(msg);
        last_word_begin(msg);
    }
    passes_response = false;
    return 1;
}

static int after_request(sip_msg_t *msg, unsigned int flags UNUSED_, void *none UNUSED_)
{
    if (msg == records_request()) {
        records_begin(NULL);
        backlog_end();
    }
    return 1;
}

static int before_response(sip_msg_t *msg, unsigned int flags UNUSED_, void *none UNUSED_)
{
    backlog_begin(msg);
    records_begin(NULL);
    passes_response = true;
    return 1;
}

static int after_response(sip_msg_t *msg UNUSED_, unsigned int flags UNUSED_, void *none UNUSED_)
{
    backlog_end();
    return 1;
}

static int before_branch(sip_msg_t *msg, unsigned int flags UNUSED_, void *none UNUSED_)
{
    struct cell *transaction = transaction_of(msg);
    for (int i = 0; i < WISH_KINDS; i++)
        wish_begin_branch(transaction, KINDS_OF_WISH[i]);
    return 1;
}

// before_branch sees them all.
bool server_watch_wishes(tm_cell_t *transaction UNUSED_, enum kind kind UNUSED_)
{
    return true;
}

int server_answering_branch(void)
{
    return tm.t_gett_branch();
}

// The event names no message, and a timer that retransmits has no current transaction. But tm keeps the
// destination inside the buffer that it sends, which leads back to the transaction.
static struct retr_buf *buffer_around(struct dest_info *destination)
{
    struct retr_buf *buffer = (struct retr_buf *)((uintptr_t)destination - offsetof(struct retr_buf, dst));
    if (!tm.t_gett || !shm_address_in(buffer) || !shm_address_in(buffer + 1))
        return NULL;
    tm_cell_t *transaction = buffer->my_T;
    if (!shm_address_in(transaction) || !shm_address_in(transaction + 1))
        return NULL;
    uintptr_t branch = (uintptr_t)transaction->uac + buffer->branch * sizeof *transaction->uac;
    bool is_its = buffer == &transaction->uas.response ||
                  (uintptr_t)buffer == branch + offsetof(struct ua_client, request) ||
                  (uintptr_t)buffer == branch + offsetof(struct ua_client, local_cancel);
    return is_its ? buffer : NULL;
}

// A timer's callbacks, and those for a new transaction, are given only its lists of AVPs.
tm_cell_t *server_transaction_of_callback(void)
{
    avp_list_t none = NULL, *list = set_avp_list(AVP_TRACK_FROM | AVP_CLASS_URI, &none);
    set_avp_list(AVP_TRACK_FROM | AVP_CLASS_URI, list);
    tm_cell_t *transaction = (tm_cell_t *)((uintptr_t)list - offsetof(tm_cell_t, uri_avps_from));
    bool is_shared = shm_address_in(transaction) && shm_address_in(transaction + 1);
    return is_shared && transaction->uas.response.my_T == transaction ? transaction : NULL;
}

static int on_sending(sr_event_param_t *event)
{
    str *bytes = event->data, corrected = {0};
    struct retr_buf *buffer = buffer_around(event->dst);
    struct ip_addr hop;
    su2ip_addr(&hop, &event->dst->to);
    if (!is_response(*bytes))
        corrected = buffer ? last_word_on_branch(buffer->my_T, buffer->branch, *bytes)
                           : last_word_on_stateless_request(records_request(), &hop, *bytes);
    else if (buffer)
        corrected = last_word_on_response(buffer->my_T, *bytes);
    else if (passes_response)
        corrected = last_word_on_stray_response(&hop, *bytes);
    if (corrected.s) {
        pkg_free(bytes->s);
        *bytes = corrected;
    } else if (corrected.len < 0) {
        bytes->s[bytes->len = 0] = '\0';
    }
    return 0;
}

// on_sending sees them all.
bool server_watch_branches(tm_cell_t *transaction UNUSED_)
{
    return true;
}

bool exits_bind(void)
{
    return register_script_cb(before_request, PRE_SCRIPT_CB | REQUEST_CB, NULL) == 0 &&
           register_script_cb(after_request, POST_SCRIPT_CB | REQUEST_CB, NULL) == 0 &&
           register_script_cb(before_response, PRE_SCRIPT_CB | ONREPLY_CB, NULL) == 0 &&
           register_script_cb(after_response, POST_SCRIPT_CB | ONREPLY_CB, NULL) == 0 &&
           register_script_cb(before_branch, PRE_SCRIPT_CB | BRANCH_CB, NULL) == 0 &&
           register_script_cb(before_branch, PRE_SCRIPT_CB | FAILURE_CB, NULL) == 0 && applied_changes_bind() &&
           (!module_loaded("tm") || (transactions_bind() && last_word_bind_transactions()));
}

// The handler that is registered last runs first: before the bytes are masked, dumped or encrypted.
bool exits_watch_sending(void)
{
    if (sr_event_register_cb(SREV_NET_DATA_OUT, on_sending) == 0)
        return true;
    LM_ERR("rph cannot check the messages that leave, since %d other modules already do: unload one of "
           "cfgt, corex, crypto, gzcompress, sipdump, topoh and topos\n",
           SREV_CB_LIST_SIZE);
    return false;
}
