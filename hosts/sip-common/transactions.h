// SPDX-License-Identifier: GPL-2.0-or-later
// The use of tm that is the same in both servers. tm is optional until a script admits calls.

#ifndef RPH_TRANSACTIONS_H
#define RPH_TRANSACTIONS_H

#include "module.h"

extern struct tm_binds tm;

bool transactions_bind(void);
// NULL if the message has none.
struct cell *current_transaction(void);
uint64_t transaction_number(struct cell *transaction);
// tm's entry for a callback of a transaction, or NULL.
struct tm_callback *transaction_callback(struct cell *transaction, transaction_cb *callback);
// Registers a callback that takes no argument, unless the transaction has it already.
bool transaction_watch(struct cell *transaction, int types, transaction_cb *callback);

// Work on another call's transaction, which is the current one meanwhile.
struct visit {
    // NULL if it is gone.
    struct cell *transaction;
    struct cell *before;
    int branch_before;
    enum kill_reason handling_before;
};

struct visit transaction_visit(uint64_t number);
// Has no transaction be the current one meanwhile.
struct visit transaction_visit_none(void);
// Makes tm's state what it was. tm would otherwise take what was sent for the other call as the
// current request's, and then neither answer nor free one that cannot be relayed.
void transaction_leave(struct visit *visit);
// Whether a request that the script has not looked up is a retransmission, which tm has then answered.
bool transaction_absorbs(struct sip_msg *request);
// Answers the transaction that is being visited.
void transaction_reply(struct cell *transaction, const rph_reply *reply);
// Whether the script has relayed the current request.
bool transaction_is_relayed(void);

#endif
