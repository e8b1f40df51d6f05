// SPDX-License-Identifier: GPL-2.0-or-later
// What peers.c must know about tm's branches. No callback comes before a branch route, or for a branch that
// it drops. But tm deletes a dropped branch's AVPs, so one of those shows that a label is this branch's.

#include "peers.h"

#include <usr_avp.h>

// Above the numbers that the names of a script's AVPs get.
enum { HAS_LABEL = 0x727068 };

static bool has_label(struct ua_client *branch)
{
    struct usr_avp *avp = branch->user_avps;
    while (avp && avp->id != HAS_LABEL)
        avp = avp->next;
    return avp != NULL;
}

// As when tm tries the next address of a name.
static bool goes_where_another_went(struct cell *transaction, struct sip_msg *request)
{
    for (struct ua_client *other = transaction->uac; other < transaction->uac + transaction->nr_of_outgoings; other++)
        if (is_same_text(other->uri, request->new_uri) && is_same_text(other->duri, request->dst_uri))
            return true;
    return false;
}

static void on_branch_built(struct cell *transaction, int type UNUSED_, struct tmcb_params *params)
{
    if (!has_label(&transaction->uac[transaction->nr_of_outgoings]) &&
        !goes_where_another_went(transaction, params->req))
        peers_begin_branch(transaction);
}

bool server_watch_labels(struct cell *transaction)
{
    struct usr_avp **before = set_avp_list(&transaction->uac[transaction->nr_of_outgoings].user_avps);
    bool is_noted = add_avp(0, HAS_LABEL, (int_str){.n = 1}) == 0;
    set_avp_list(before);
    return is_noted && transaction_watch(transaction, TMCB_REQUEST_FWDED, on_branch_built);
}

int server_answering_branch(void)
{
    return tm.get_branch_index();
}
