// SPDX-License-Identifier: GPL-2.0-or-later

#include "records.h"

typedef _Atomic(struct record *) record_list;

// Kamailio's allocator may search a thousand lists for each block, so one block holds all that the usual
// transaction needs. tm frees it as one of its own callbacks.
struct folder {
    struct tm_callback entry;
    record_list records;
    struct watcher {
        int type;
        transaction_cb *callback;
    } watchers[2];
    atomic_size_t used;
    _Alignas(struct record) char room[320];
};

static struct sip_msg *own_request;
static unsigned int own_request_id;
static record_list own_records;

// With `folder` NULL, they are this process's own.
static void free_records(struct record *record, struct folder *folder)
{
    for (struct record *older; record; record = older) {
        older = record->older;
        if (!folder)
            free(record);
        else if ((uintptr_t)record - (uintptr_t)folder >= sizeof *folder)
            shm_free(record);
    }
}

static void empty_folder(void *folder)
{
    free_records(((struct folder *)folder)->records, folder);
}

static void tell_watchers(struct cell *transaction, int type, struct tmcb_params *params)
{
    struct folder *folder = *params->param;
    for (size_t i = 0; i < sizeof folder->watchers / sizeof *folder->watchers; i++)
        if (folder->watchers[i].type & type)
            folder->watchers[i].callback(transaction, type, params);
}

static struct folder *folder_of(struct cell *transaction)
{
    return (struct folder *)transaction_callback(transaction, tell_watchers);
}

static record_list *list_of(struct cell *transaction)
{
    struct folder *folder = transaction ? folder_of(transaction) : NULL;
    return folder ? &folder->records : transaction ? NULL : &own_records;
}

static struct record *allocate_in(struct folder *folder, size_t size)
{
    size_t rounded = (size + _Alignof(struct record) - 1) & -_Alignof(struct record);
    size_t start = atomic_fetch_add(&folder->used, rounded);
    return start + rounded <= sizeof folder->room ? (void *)(folder->room + start) : shm_malloc(size);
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
    if (list_of(transaction))
        return true;
    struct folder *folder = shm_malloc(sizeof *folder);
    if (!folder)
        return false;
    *folder = (struct folder){.entry = {.callback = tell_watchers, .param = folder, .release = empty_folder}};
    folder->entry.next = (struct tm_callback *)transaction->tmcb_hl.first;
    while (!__atomic_compare_exchange_n((struct tm_callback **)&transaction->tmcb_hl.first, &folder->entry.next,
                                        &folder->entry, true, __ATOMIC_RELEASE, __ATOMIC_RELAXED))
        continue;
    return true;
}

bool records_watch(struct cell *transaction, int type, transaction_cb *callback)
{
    struct folder *folder = records_open(transaction) ? folder_of(transaction) : NULL;
    for (size_t i = 0; folder && i < sizeof folder->watchers / sizeof *folder->watchers; i++) {
        struct watcher *watcher = &folder->watchers[i];
        if (watcher->callback && watcher->callback != callback)
            continue;
        watcher->callback = callback;
        __atomic_fetch_or(&watcher->type, type, __ATOMIC_RELEASE);
        __atomic_fetch_or(&folder->entry.types, type, __ATOMIC_RELEASE);
        __atomic_fetch_or(&transaction->tmcb_hl.reg_types, type, __ATOMIC_RELEASE);
        return true;
    }
    return transaction_watch(transaction, type, callback);
}

struct record *record_add(struct cell *transaction, enum kind kind, int branch, str text)
{
    if (!records_open(transaction))
        return NULL;
    size_t size = sizeof(struct record) + text.len + 1;
    struct record *record = transaction ? allocate_in(folder_of(transaction), size) : malloc(size);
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
    free_records(atomic_exchange(&own_records, NULL), NULL);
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
