// SPDX-License-Identifier: GPL-2.0-or-later

#include "records.h"

typedef _Atomic(struct record *) record_list;

static struct sip_msg *own_request;
static unsigned int own_request_id;
static record_list own_records;

static void free_records(struct record *record, void (*release)(void *))
{
    for (struct record *older; record; record = older) {
        older = record->older;
        release(record);
    }
}

static void free_transactions_records(void *newest)
{
    free_records(newest, free_shared);
}

// Never called. Its argument is a transaction's list, which tm frees with the transaction.
static void hold_records(struct cell *transaction UNUSED_, int type UNUSED_, struct tmcb_params *params UNUSED_)
{
}

static record_list *list_of(struct cell *transaction)
{
    if (!transaction)
        return &own_records;
    struct tm_callback *entry = transaction_callback(transaction, hold_records);
    return entry ? (record_list *)&entry->param : NULL;
}

struct cell *transaction_of(struct sip_msg *msg)
{
    struct cell *transaction = current_transaction();
    if (!transaction && tm.t_gett)
        transaction = server_transaction_of_callback();
    // An ACK or a CANCEL may have found its INVITE's.
    bool is_anothers = transaction && transaction->uas.request && msg->first_line.type == SIP_REQUEST &&
                       msg->REQ_METHOD & (METHOD_ACK | METHOD_CANCEL) &&
                       msg->REQ_METHOD != transaction->uas.request->REQ_METHOD;
    return is_anothers ? NULL : transaction;
}

bool records_open(struct cell *transaction)
{
    return list_of(transaction) || tm.register_tmcb(NULL, transaction, TMCB_LOCAL_COMPLETED, hold_records, NULL,
                                                    free_transactions_records) >= 0;
}

struct record *record_add(struct cell *transaction, enum kind kind, int branch, str text)
{
    if (!records_open(transaction))
        return NULL;
    size_t size = sizeof(struct record) + text.len + 1;
    struct record *record = transaction ? shm_malloc(size) : malloc(size);
    if (!record)
        return NULL;
    record_list *list = list_of(transaction);
    *record = (struct record){.older = *list, .kind = kind, .branch = branch, .length = text.len};
    if (text.len > 0)
        memcpy(record->text, text.s, text.len);
    record->text[text.len] = '\0';
    while (!atomic_compare_exchange_weak(list, &record->older, record))
        continue;
    return record;
}

bool record_add_distinct(struct cell *transaction, enum kind kind, int branch, str text)
{
    enum { MOST = 16 };
    int count = 0;
    for (struct record *kept = record_newest(transaction, kind); kept; kept = record_older(kept)) {
        if (kept->branch == branch && is_same_text(record_text(kept), text))
            return true;
        count += kept->branch == branch;
    }
    return count < MOST && record_add(transaction, kind, branch, text);
}

static struct record *first_of(struct record *record, enum kind kind)
{
    while (record && record->kind != kind)
        record = record->older;
    return record;
}

struct record *record_newest(struct cell *transaction, enum kind kind)
{
    record_list *list = list_of(transaction);
    return list ? first_of(*list, kind) : NULL;
}

struct record *record_older(struct record *record)
{
    return first_of(record->older, record->kind);
}

struct record *record_of(struct sip_msg *msg, enum kind kind)
{
    struct cell *transaction = transaction_of(msg);
    struct record *record = transaction ? record_newest(transaction, kind) : NULL;
    // Another module's callback may see the new transaction before the records have moved there.
    return record || !own_request || msg->id != own_request_id ? record : record_newest(NULL, kind);
}

void records_begin(struct sip_msg *request)
{
    free_records(atomic_exchange(&own_records, NULL), free);
    own_request = request;
    own_request_id = request ? request->id : 0;
}

struct sip_msg *records_request(void)
{
    return own_request;
}

bool records_move(struct sip_msg *request, struct cell *transaction)
{
    if (!own_request || request->id != own_request_id)
        return true;
    _Static_assert(WAITING_TEXT < 31, "each kind needs a bit");
    uint32_t moved_kinds = 0;
    bool is_whole = true;
    for (struct record *record = own_records; record; record = record->older) {
        if (!(moved_kinds & 1 << record->kind))
            is_whole &= record_add(transaction, record->kind, record->branch, record_text(record)) != NULL;
        moved_kinds |= 1 << record->kind;
    }
    records_begin(own_request);
    return is_whole;
}
