// SPDX-License-Identifier: GPL-2.0-or-later
// What rph keeps about a request. Shared memory is dear, so it stays in the process until the
// request has a transaction, and then lasts as long as that. No script can delete it, as it could an
// AVP, and any process may read it without a lock, since records are only ever added.

#ifndef RPH_RECORDS_H
#define RPH_RECORDS_H

#include <stdatomic.h>

#include "transactions.h"

enum kind {
    // The amendment that withholds what the request claimed when it arrived. It is taken once the request
    // has left unjudged.
    ARRIVED_CLAIMS,
    // See caller.c.
    USER,
    NO_CHALLENGE,
    // See facts.c.
    FACTS,
    // See peers.c.
    PEER,
    NEXT_SIDE,
    PREVIOUS_SIDE,
    CALLEE_KEY,
    // See tokens.c.
    SIGNING,
    TOKEN,
    SIGNERS,
    RESPONSE_HEADERS,
    // See variables.c.
    DECISION,
    CLAIMED,
    // See last_word.c.
    REQUEST_AMENDMENT,
    RESPONSE_AMENDMENT,
    TOO_MANY_RESPONSE_AMENDMENTS,
    JUDGED_SCRIPT_LINES,
    SCRIPT_LINES,
    REFUSED_BY_POOL,
    // See endings.c.
    ANSWER_IS_OUT,
    PREEMPTION,
    // Whatever a server's own module must keep.
    DIALOG_NUMBER,
    WAIT,
    WAITING_BRANCHES,
    WAITING_TEXT,
};

struct record {
    struct record *older;
    enum kind kind;
    int branch;
    // For work that only one of two processes may do.
    atomic_bool is_taken;
    int length;
    // With a NUL after it.
    char text[];
};

// The transaction of a message that a script works on, or NULL.
struct cell *transaction_of(struct sip_msg *msg);

// Makes a transaction's list of records, which must happen while only one process has the request.
bool records_open(struct cell *transaction);
// As transaction_watch, but without more memory. Only one process at a time may call it for a transaction.
bool records_watch(struct cell *transaction, int type, transaction_cb *callback);

// With `transaction` NULL, these work on the request that this process has received. Each gives NULL
// if there is no such record, or no memory for it.
struct record *record_add(struct cell *transaction, enum kind kind, int branch, str text);
// A callee chooses how many responses it sends, so what is kept for them is bounded. This adds nothing
// if there is an equal record, and is false if there are too many others of that kind and branch.
bool record_add_distinct(struct cell *transaction, enum kind kind, int branch, str text);
struct record *record_newest(struct cell *transaction, enum kind kind);
// The next older one of the same kind.
struct record *record_older(struct record *record);
// The same as record_newest, for the request of a message that a script works on.
struct record *record_of(struct sip_msg *msg, enum kind kind);

// Its `s` is NULL if the record is.
static inline str record_text(struct record *record)
{
    return record ? (str){record->text, record->length} : (str){0};
}

// The transaction whose callback runs, where tm has not made it the current one; or NULL.
struct cell *server_transaction_of_callback(void);

// Says which request this process has received, or with NULL that it is done with it.
void records_begin(struct sip_msg *request);
// That request, or NULL.
struct sip_msg *records_request(void);
// Moves its records into its new transaction. False if there is no memory.
bool records_move(struct sip_msg *request, struct cell *transaction);

#endif
