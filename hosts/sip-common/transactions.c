// SPDX-License-Identifier: GPL-2.0-or-later

#include "transactions.h"

struct tm_binds tm;

// tm's note of what the script has done with its request. Its API lacks these, but it exports them.
static enum kill_reason (*get_handling)(void);
static void (*add_handling)(enum kill_reason);
static void (*clear_handling)(void);
static int (*check_retransmission)(struct sip_msg *);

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

bool transaction_is_relayed(void)
{
    return get_handling() & REQ_FWDED;
}

bool transactions_bind(void)
{
    *(void **)&get_handling = server_symbol("tm", "get_kr");
    *(void **)&add_handling = server_symbol("tm", "set_kr");
    *(void **)&clear_handling = server_symbol("tm", "reset_kr");
    return get_handling && add_handling && clear_handling && load_tm_api(&tm) >= 0 &&
           (check_retransmission = RETRANSMISSION_CHECK(tm));
}
