// SPDX-License-Identifier: GPL-2.0-or-later

#include "survivors.h"

#include "adapter.h"
#include "endings.h"

bool dialogs_are_stored, dialogs_are_replicated;

// It names no call. Not every database keeps an empty value.
static const str VOID_RECEIPT = {"1", 1};

struct offers {
    rph_survivor *items;
    size_t count, capacity;
    bool is_short_of_memory;
};

static bool keeps_receipts(void)
{
    return dialogs_are_stored || dialogs_are_replicated;
}

static void keep(struct dlg_cell *dialog, const rph_text *receipt)
{
    str text = receipt && receipt->length > 0 ? str_of(*receipt) : VOID_RECEIPT, old = server_receipt_of(dialog);
    if (receipt && !is_same_text(text, old.s ? old : VOID_RECEIPT))
        server_keep_receipt(dialog, text);
    rph_result_free(receipt);
}

void survivors_write_receipt(uint64_t number)
{
    struct dlg_cell *dialog = keeps_receipts() ? server_take_dialog(number) : NULL;
    if (dialog) {
        keep(dialog, rph_receipt(enforcer, number));
        server_return_dialog(dialog);
    }
}

void survivors_release(struct dlg_cell *dialog, str *pool)
{
    str receipt = server_receipt_of(dialog);
    const rph_text *rest = rph_release_receipt(enforcer, server_number_of(dialog), text_of(&receipt), text_of(pool));
    if (server_has_ended(dialog))
        rph_result_free(rest);
    else
        keep(dialog, rest);
}

void survivors_void_receipt(struct dlg_cell *dialog)
{
    if (keeps_receipts() && !server_has_admitted(dialog))
        server_keep_receipt(dialog, VOID_RECEIPT);
}

static bool make_room(struct offers *offers)
{
    if (offers->count < offers->capacity)
        return true;
    rph_survivor *items = reallocarray(offers->items, 2 * offers->capacity + 64, sizeof *items);
    if (items)
        offers->items = items, offers->capacity = 2 * offers->capacity + 64;
    return items != NULL;
}

static void collect(struct dlg_cell *dialog, void *context)
{
    struct offers *offers = context;
    str receipt = server_is_answered(dialog) && !server_has_admitted(dialog) ? server_receipt_of(dialog) : (str){0};
    if (receipt.len <= VOID_RECEIPT.len)
        return;
    void **is_settled = server_follow_survivor(dialog);
    if (is_settled && *is_settled)
        return;
    str call_id = server_parties(dialog, false).call_id;
    char *texts = is_settled && make_room(offers) ? malloc(receipt.len + call_id.len) : NULL;
    offers->is_short_of_memory |= !texts;
    if (texts)
        offers->items[offers->count++] = (rph_survivor){
            .dialog = server_number_of(dialog),
            .receipt = {memcpy(texts, receipt.s, receipt.len), receipt.len},
            .call_id = {memcpy(texts + receipt.len, call_id.s, call_id.len), call_id.len},
        };
}

// Nothing tells a copy from a database that its call has ended through another server. So it is counted
// when it is fresh, or never.
static void conclude(struct dlg_cell *dialog, void *context)
{
    rph_survivor *offer = context;
    if (server_number_of(dialog) != offer->dialog || server_has_ended(dialog))
        return;
    void **is_settled = dialogs_are_replicated ? NULL : server_follow_survivor(dialog);
    if (is_settled)
        *is_settled = dialog;
    offer->is_restored = false;
}

void survivors_sweep(void)
{
    // A copy from a database must be looked at while it is fresh.
    if (!keeps_receipts() || (dialogs_are_replicated && !rph_wants_survivors(enforcer)))
        return;
    struct offers offers = {0};
    for (unsigned int slot = 0; slot < server_dialog_slots(); slot++)
        server_visit_dialogs(slot, collect, &offers);
    if (offers.is_short_of_memory)
        module_report("out of memory: some calls of another run or server are not counted");
    rph_restore(enforcer, offers.items, offers.count);
    for (size_t i = 0; i < offers.count; i++) {
        rph_survivor *offer = &offers.items[i];
        if (offer->is_restored || (offer->is_counted_elsewhere && !dialogs_are_replicated))
            server_visit_dialogs(offer->dialog >> 32, conclude, offer);
        // It was not found alive, so its end may have been reported before the ledger had it.
        if (offer->is_restored)
            rph_release(enforcer, offer->dialog, text_of(NULL));
        free((char *)offer->receipt.data);
    }
    free(offers.items);
}

bool survivors_may_come(void)
{
    return dialogs_are_replicated || (dialogs_are_stored && shares_pools);
}

void survivors_watch(void)
{
    survivors_sweep();
    sleep(1);
}
