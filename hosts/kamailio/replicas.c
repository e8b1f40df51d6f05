// SPDX-License-Identifier: GPL-2.0-or-later

#include "replicas.h"

#include <core/pt.h>

#include "adapter.h"
#include "admission.h"
#include "survivors.h"

// Two values of `db_mode`, whose header needs those of a database library.
enum { DATABASE_REALTIME = 1, DATABASE_DELAYED = 2 };

static dlg_table_t **table;
static int *database_mode_here;
static int (*remove_from_database)(dlg_cell_t *dialog);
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

// The dialog module keeps the row of an ended call for some seconds, as that of an answered one. If the
// server died then, its next run would count the call until the dialog expires.
void replicas_remove_row(dlg_cell_t *dialog)
{
    bool writes_now = *database_mode_here == DATABASE_REALTIME || *database_mode_here == DATABASE_DELAYED;
    // The flag says that the dialog has no row.
    if (writes_now && server_has_ended(dialog) && remove_from_database(dialog) == 0)
        __atomic_or_fetch(&dialog->dflags, DLG_FLAG_NEW, __ATOMIC_SEQ_CST);
}

// Only the server that a BYE passes gets DLGCB_TERMINATED. All servers see a dialog expire.
static void on_survivor_end(dlg_cell_t *dialog, int type, struct dlg_cb_params *params UNUSED_)
{
    if (type != DLGCB_TERMINATED)
        return adapter_dialog_ended(server_number_of(dialog));
    survivors_release(dialog, NULL);
    replicas_remove_row(dialog);
}

void **server_follow_survivor(dlg_cell_t *dialog)
{
    enum { ENDS = DLGCB_TERMINATED | DLGCB_EXPIRED | DLGCB_DESTROY };
    if (!dialog_callback(dialog, on_survivor_end))
        dialogs.register_dlgcb(dialog, ENDS, on_survivor_end, NULL, NULL);
    struct dlg_callback *entry = dialog_callback(dialog, on_survivor_end);
    return entry ? &entry->param : NULL;
}

// DMQ makes dialogs without telling any module.
bool replicas_notice(dlg_cell_t *dialog)
{
    if (!(dialogs_are_stored || dialogs_are_replicated) || !server_receipt_of(dialog).s)
        return false;
    dlg_entry_t *entry = &(*table)->entries[dialog->h_entry];
    dlg_lock(*table, entry);
    bool is_new = !dialog_callback(dialog, on_survivor_end);
    bool has_just_ended = server_follow_survivor(dialog) && is_new && server_has_ended(dialog);
    dlg_unlock(*table, entry);
    // The dialog module has seen this request first.
    if (has_just_ended)
        on_survivor_end(dialog, DLGCB_TERMINATED, NULL);
    return true;
}

bool replicas_bind(void)
{
    int *database_mode = server_symbol("dialog", "dlg_db_mode_param");
    int *replicates = server_symbol("dialog", "dlg_enable_dmq");
    table = server_symbol("dialog", "d_table");
    database_mode_here = server_symbol("dialog", "dlg_db_mode");
    *(void **)&remove_from_database = server_symbol("dialog", "remove_dialog_from_db");
    dialogs_are_stored = database_mode && *database_mode;
    dialogs_are_replicated = replicates && *replicates;
    return database_mode && replicates && table && database_mode_here && remove_from_database;
}
