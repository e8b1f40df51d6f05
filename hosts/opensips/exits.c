// SPDX-License-Identifier: GPL-2.0-or-later

#include "exits.h"

#include "backlog.h"
#include "certificates.h"
#include "last_word.h"
#include "peers.h"
#include "records.h"

#include <action.h>
#include <resolve.h>
#include <script_cb.h>

// mc_compact() drops the headers that it is not told to keep, in a callback that runs after ours. So the
// bytes are then checked a second time. Not so with mc_compress(), which only hides headers in the body.
static bool checks_twice;
// Whether the script gives forward() a destination, which the message then does not show.
static bool forwards_elsewhere;

static int before_request(struct sip_msg *msg, void *none UNUSED_)
{
    // Some modules run a route with a made-up message, inside a real one's.
    if (is_dummy_sip_msg(msg) != 0) {
        backlog_begin(msg);
        last_word_begin(msg);
    }
    return SCB_RUN_ALL;
}

// It runs before the other modules' callbacks, which would otherwise act on the request twice.
static int hold_request(struct sip_msg *msg, void *none UNUSED_)
{
    return is_dummy_sip_msg(msg) != 0 && certificates_hold(msg, str_of(received_text(msg))) ? SCB_DROP_MSG
                                                                                            : SCB_RUN_ALL;
}

static int after_request(struct sip_msg *msg, void *none UNUSED_)
{
    if (msg == records_request()) {
        records_begin(NULL);
        backlog_end();
    }
    return SCB_RUN_ALL;
}

static int before_response(struct sip_msg *msg, void *none UNUSED_)
{
    backlog_begin(msg);
    return SCB_RUN_ALL;
}

static int after_response(struct sip_msg *msg UNUSED_, void *none UNUSED_)
{
    backlog_end();
    return SCB_RUN_ALL;
}

// The transaction's own buffer is corrected, so its retransmissions need nothing.
static void on_branch_sending(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    struct ua_client *branch = &transaction->uac[params->code];
    str *bytes = &branch->request.buffer;
    str corrected = last_word_on_branch(transaction, params->code, *bytes), shared;
    if (corrected.s && shm_str_dup(&shared, &corrected) == 0) {
        char *old = bytes->s;
        branch->uri.s = shared.s + (branch->uri.s - old);
        *bytes = shared;
        shm_free(old);
    } else if (corrected.len != 0) {
        bytes->len = 0;
    }
    if (corrected.s)
        pkg_free(corrected.s);
}

bool server_can_watch_lumps(struct sip_msg *request UNUSED_)
{
    return true;
}

// tm makes a transaction the current one for its callbacks.
struct cell *server_transaction_of_callback(void)
{
    return NULL;
}

bool server_watch_branches(struct cell *transaction)
{
    if (transaction_callback(transaction, on_branch_sending))
        return true;
    if (checks_twice) {
        // tm's own way to register a callback puts it first.
        struct tm_callback *entry = shm_malloc(sizeof *entry), **last = &transaction->tmcb_hl.first;
        if (!entry)
            return false;
        *entry = (struct tm_callback){.types = TMCB_PRE_SEND_BUFFER, .callback = on_branch_sending};
        while (*last)
            last = &(*last)->next;
        *last = entry;
    }
    return tm.register_tmcb(NULL, transaction, TMCB_PRE_SEND_BUFFER, on_branch_sending, NULL, NULL) >= 0;
}

// The callback is not told where the bytes go. NULL unless the request itself names an address.
static struct ip_addr *next_hop_of(struct sip_msg *request)
{
    struct sip_uri uri;
    str *text = GET_NEXT_HOP(request);
    if (forwards_elsewhere || !peers_matter() || parse_uri(text->s, text->len, &uri) < 0)
        return NULL;
    str *host = uri.maddr_val.len > 0 ? &uri.maddr_val : &uri.host;
    struct ip_addr *address = str2ip(host);
    return address ? address : str2ip6(host);
}

// `msg` is the message that is forwarded, unless tm or sl sends these bytes.
static int check(str *bytes, struct sip_msg *msg)
{
    str corrected = {0};
    if (msg && is_response(*bytes))
        corrected = last_word_on_stray_response(NULL, *bytes);
    else if (msg)
        corrected = last_word_on_stateless_request(msg, next_hop_of(msg), *bytes);
    else if (is_response(*bytes) && current_transaction())
        corrected = last_word_on_response(current_transaction(), *bytes);
    // The server frees what it is given here, and what it replaces.
    if (corrected.s)
        *bytes = corrected;
    else if (corrected.len < 0)
        bytes->len = 0;
    return 0;
}

static int on_sending(str *bytes, struct sip_msg *msg)
{
    // It goes last in the list that is being run, and is run once.
    if (checks_twice && msg && !is_response(*bytes))
        register_post_raw_processing_cb(check, POST_RAW_PROCESSING, true);
    return check(bytes, msg);
}

bool exits_bind(void)
{
    forwards_elsewhere = is_script_func_used("forward", 1);
    checks_twice = is_script_func_used("mc_compact", -1) && !is_script_func_used("mc_compress", -1);
    if (certificates_are_fetched() && __register_script_cb(hold_request, PRE_SCRIPT_CB | REQ_TYPE_CB, NULL, 1) != 0)
        return false;
    return register_script_cb(before_request, PRE_SCRIPT_CB | REQ_TYPE_CB, NULL) == 0 &&
           register_script_cb(after_request, POST_SCRIPT_CB | REQ_TYPE_CB, NULL) == 0 &&
           register_script_cb(before_response, PRE_SCRIPT_CB | RPL_TYPE_CB, NULL) == 0 &&
           register_script_cb(after_response, POST_SCRIPT_CB | RPL_TYPE_CB, NULL) == 0 &&
           register_post_raw_processing_cb(on_sending, POST_RAW_PROCESSING, false) >= 0 &&
           (!module_loaded("tm") || (transactions_bind() && last_word_bind_transactions()));
}
