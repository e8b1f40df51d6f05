// SPDX-License-Identifier: GPL-2.0-or-later

#include "notes.h"

#include "endings.h"
#include "peers.h"
#include "records.h"
#include "variables.h"

static const str VERSION_MARK = str_init("1;");
static str values_key = str_init("rph_values"), claimed_key = str_init("rph_claimed");

str notes_read(struct dlg_cell *dialog, str *key)
{
    str text = server_dialog_text(dialog, key);
    bool is_ours = text.len >= VERSION_MARK.len && is_same_text((str){text.s, VERSION_MARK.len}, VERSION_MARK);
    return is_ours ? (str){text.s + VERSION_MARK.len, text.len - VERSION_MARK.len} : (str){0};
}

// Each change is a write to the dialog module's database.
void notes_keep(struct dlg_cell *dialog, str *key, str text)
{
    str old = notes_read(dialog, key), note = {NULL, VERSION_MARK.len + text.len};
    if (old.s && is_same_text(old, text))
        return;
    if (!(note.s = malloc(note.len)))
        return module_report("cannot keep a note with a dialog");
    memcpy(note.s, VERSION_MARK.s, VERSION_MARK.len);
    memcpy(note.s + VERSION_MARK.len, text.s, text.len);
    server_keep_dialog_text(dialog, key, note);
    free(note.s);
}

str notes_values(struct dlg_cell *dialog)
{
    return server_dialog_text(dialog, &values_key);
}

// Most calls begin with just what they claimed, and need no note of that.
str notes_claimed(struct dlg_cell *dialog)
{
    str claimed = notes_read(dialog, &claimed_key);
    return claimed.s ? claimed : notes_values(dialog);
}

void notes_write(struct dlg_cell *dialog, struct sip_msg *msg)
{
    str values = variables_forwarded_values(msg), claimed = record_text(record_of(msg, CLAIMED));
    if (values.len > 0)
        server_keep_dialog_text(dialog, &values_key, values);
    if (claimed.s)
        notes_keep(dialog, &claimed_key, claimed);
    if (values.s && peers_matter())
        peers_note_caller(dialog, msg);
}

void notes_update(struct sip_msg *msg)
{
    bool has_news = variables_forwarded_values(msg).len > 0 || record_of(msg, CLAIMED) || peers_matter();
    bool is_call = has_news && is_initial_request(msg) && msg->REQ_METHOD != METHOD_CANCEL;
    struct dlg_cell *dialog = is_call ? server_take_dialog_in_hand(msg) : NULL;
    if (dialog) {
        notes_write(dialog, msg);
        server_return_dialog(dialog);
    }
}
