// SPDX-License-Identifier: GPL-2.0-or-later

#include "replicas.h"

#include <core/pt.h>

#include "adapter.h"
#include "admission.h"
#include "survivors.h"

static dlg_table_t **table;
static str receipt_key = str_init("rph_receipt");

unsigned int server_dialog_slots(void)
{
    return (*table)->size;
}

void server_visit_dialogs(unsigned int slot, dialog_visitor *visit, void *context)
{
    dlg_entry_t *entry = &(*table)->entries[slot];
    dlg_lock(*table, entry);
    for (dlg_cell_t *dialog = entry->first; dialog; dialog = dialog->next)
        visit(dialog, context);
    dlg_unlock(*table, entry);
}

uint64_t server_number_of(dlg_cell_t *dialog)
{
    return pair(dialog->h_entry, dialog->h_id);
}

str server_receipt_of(dlg_cell_t *dialog)
{
    str receipt = {0};
    dialogs.get_dlg_varval(dialog, &receipt_key, &receipt);
    return receipt;
}

void server_keep_receipt(dlg_cell_t *dialog, str receipt)
{
    if (dialogs.set_dlg_var(dialog, &receipt_key, &receipt) < 0)
        module_report("cannot keep a call's receipt in its dialog");
    dialog_replicate_again(dialog);
}

// Only the server that a BYE passes gets DLGCB_TERMINATED. All servers see a dialog expire.
static void on_survivor_end(dlg_cell_t *dialog, int type, struct dlg_cb_params *params UNUSED_)
{
    if (type == DLGCB_TERMINATED)
        survivors_release(dialog, NULL);
    else
        adapter_dialog_ended(server_number_of(dialog));
}

bool server_follow_survivor(dlg_cell_t *dialog)
{
    enum { ENDS = DLGCB_TERMINATED | DLGCB_EXPIRED | DLGCB_DESTROY };
    return dialog_has_callback(dialog, on_survivor_end) ||
           dialogs.register_dlgcb(dialog, ENDS, on_survivor_end, NULL, NULL) == 0;
}

// DMQ makes dialogs without telling any module.
bool replicas_notice(dlg_cell_t *dialog)
{
    if (!(dialogs_are_stored || dialogs_are_replicated) || !server_receipt_of(dialog).s)
        return false;
    dlg_entry_t *entry = &(*table)->entries[dialog->h_entry];
    dlg_lock(*table, entry);
    bool is_new = !dialog_has_callback(dialog, on_survivor_end);
    bool has_just_ended = server_follow_survivor(dialog) && is_new && server_has_ended(dialog);
    dlg_unlock(*table, entry);
    // The dialog module has seen this request first.
    if (has_just_ended)
        survivors_release(dialog, NULL);
    return true;
}

bool replicas_bind(void)
{
    int *database_mode = server_symbol("dialog", "dlg_db_mode_param");
    int *replicates = server_symbol("dialog", "dlg_enable_dmq");
    table = server_symbol("dialog", "d_table");
    dialogs_are_stored = database_mode && *database_mode;
    dialogs_are_replicated = replicates && *replicates;
    return database_mode && replicates && table;
}
