// SPDX-License-Identifier: GPL-2.0-or-later

#include "transactions.h"

struct tm_binds tm;

// tm's note of what the script has done with its request. Its API lacks these, but it exports them.
static enum kill_reason (*get_handling)(void);
static void (*add_handling)(enum kill_reason);
static void (*clear_handling)(void);
static int (*check_retransmission)(struct sip_msg *);
static int (*reply_from)(struct cell *transaction, struct sip_msg *request, unsigned int status, const str *phrase);

struct cell *current_transaction(void)
{
    struct cell *transaction = tm.t_gett ? tm.t_gett() : NULL;
    return transaction == T_UNDEFINED ? NULL : transaction;
}

uint64_t transaction_number(struct cell *transaction)
{
    return pair(transaction->hash_index, transaction->label);
}

struct tm_callback *transaction_callback(struct cell *transaction, transaction_cb *callback)
{
    struct tm_callback *entry = (struct tm_callback *)transaction->tmcb_hl.first;
    while (entry && entry->callback != callback)
        entry = entry->next;
    return entry;
}

bool transaction_watch(struct cell *transaction, int types, transaction_cb *callback)
{
    return transaction_callback(transaction, callback) ||
           tm.register_tmcb(NULL, transaction, types, callback, NULL, NULL) >= 0;
}

struct visit transaction_visit_none(void)
{
    struct visit visit = {NULL, tm.t_gett(), CURRENT_BRANCH(tm), get_handling()};
    SET_CURRENT(tm, T_UNDEFINED, -1);
    clear_handling();
    return visit;
}

struct visit transaction_visit(uint64_t number)
{
    struct visit visit = transaction_visit_none();
    // A restored call has no transaction.
    if (number == 0 || tm.t_lookup_ident(&visit.transaction, number >> 32, (uint32_t)number) < 0)
        visit.transaction = NULL;
    return visit;
}

void transaction_leave(struct visit *visit)
{
    if (visit->transaction)
        tm.unref_cell(visit->transaction);
    SET_CURRENT(tm, visit->before, visit->branch_before);
    clear_handling();
    add_handling(visit->handling_before);
}

bool transaction_absorbs(struct sip_msg *request)
{
    return tm.t_gett && !current_transaction() && check_retransmission(request) == 0;
}

// tm's t_reply_with_body() hangs the headers on the shared request, in this process's own memory. The call's worker,
// if it is still at work, would follow that pointer and crash. So they go on a copy.
void transaction_reply(struct cell *transaction, const rph_reply *reply)
{
    struct sip_msg request = *transaction->uas.request;
    struct lump_rpl *of_script = request.reply_lump;
    request.reply_lump = NULL;
    for (; of_script; of_script = of_script->next)
        add_lump_rpl(&request, of_script->text.s, of_script->text.len,
                     of_script->flags & (LUMP_RPL_HDR | LUMP_RPL_BODY));
    str phrase = str_of(reply->phrase), headers = str_of(reply->headers);
    if (headers.len > 0)
        add_lump_rpl(&request, headers.s, headers.len, LUMP_RPL_HDR);
    reply_from(transaction, &request, reply->status, &phrase);
    del_nonshm_lump_rpl(&request.reply_lump);
}

bool transaction_is_relayed(void)
{
    return get_handling() & REQ_FWDED;
}

bool transactions_bind(void)
{
    *(void **)&get_handling = server_symbol("tm", "get_kr");
    *(void **)&add_handling = server_symbol("tm", "set_kr");
    *(void **)&clear_handling = server_symbol("tm", "reset_kr");
    *(void **)&reply_from = server_symbol("tm", REPLY_FUNCTION);
    return get_handling && add_handling && clear_handling && reply_from && load_tm_api(&tm) >= 0 &&
           (check_retransmission = RETRANSMISSION_CHECK(tm));
}
