// SPDX-License-Identifier: GPL-2.0-or-later

#include "replicas.h"

#include "adapter.h"
#include "admission.h"
#include "notes.h"
#include "startup.h"
#include "survivors.h"

#include <pt.h>

static struct dlg_table **table;
static str receipt_key = str_init("rph_receipt");

unsigned int server_dialog_slots(void)
{
    return (*table)->size;
}

void server_visit_dialogs(unsigned int slot, dialog_visitor *visit, void *context)
{
    struct dlg_entry *entry = &(*table)->entries[slot];
    dlg_lock(*table, entry);
    for (struct dlg_cell *dialog = entry->first; dialog; dialog = dialog->next) {
        // Or OpenSIPS 3.4 would take the lock again to read a value.
        dialog->locked_by = process_no;
        visit(dialog, context);
        dialog->locked_by = 0;
    }
    dlg_unlock(*table, entry);
}

uint64_t server_number_of(struct dlg_cell *dialog)
{
    return pair(dialog->h_entry, dialog->h_id);
}

str server_receipt_of(struct dlg_cell *dialog)
{
    return server_dialog_text(dialog, &receipt_key);
}

void server_keep_receipt(struct dlg_cell *dialog, str receipt)
{
    if (dialogs.store_dlg_value(dialog, &receipt_key, &(int_str){.s = receipt}, DLG_VAL_TYPE_STR) < 0)
        module_report("cannot keep a call's receipt in its dialog");
}

// One server tells the others: the one that a BYE passes, or the one that sends BYEs of its own.
static void on_survivor_end(struct dlg_cell *dialog, int type, struct dlg_cb_params *params)
{
    if (type == DLGCB_TERMINATED && (params->is_active || params->direction != DLG_DIR_NONE))
        survivors_release(dialog, NULL);
    else
        adapter_dialog_ended(server_number_of(dialog));
}

void **server_follow_survivor(struct dlg_cell *dialog)
{
    enum { ENDS = DLGCB_TERMINATED | DLGCB_EXPIRED | DLGCB_DESTROY };
    if (!dialog_callback(dialog, on_survivor_end))
        dialogs.register_dlgcb(dialog, ENDS, on_survivor_end, NULL, NULL);
    struct dlg_callback *entry = dialog_callback(dialog, on_survivor_end);
    return entry ? &entry->param : NULL;
}

// It may get its receipt later.
static void on_loaded(struct dlg_cell *dialog, int type UNUSED_, struct dlg_cb_params *params UNUSED_)
{
    if (!server_has_ended(dialog) && !server_has_admitted(dialog))
        server_follow_survivor(dialog);
}

bool replicas_bind(void)
{
    int *database_mode = server_symbol("dialog", "dlg_db_mode");
    int *cluster = server_symbol("dialog", "dialog_repl_cluster");
    int *stores_values = server_symbol("dialog", "db_flush_vp");
    table = server_symbol("dialog", "d_table");
    if (!database_mode || !cluster || !stores_values || !table)
        return false;
    if (!server_script_calls("rph_admit"))
        return true;
    dialogs_are_stored = *database_mode, dialogs_are_replicated = *cluster;
    // Without db_flush_vals_profiles, a receipt reaches the database only at an orderly shutdown.
    *stores_values |= dialogs_are_stored;
    return !(dialogs_are_stored || dialogs_are_replicated) ||
           dialogs.register_dlgcb(NULL, DLGCB_LOADED, on_loaded, NULL, NULL) >= 0;
}
