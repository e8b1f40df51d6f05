// SPDX-License-Identifier: GPL-2.0-or-later
// What peers.c and wishes.c must know about tm's branches. No callback comes before a branch route, or for a branch
// that it drops. But tm deletes a dropped branch's AVPs, so one of those shows that a wish is this branch's.

#include "peers.h"
#include "wishes.h"

#include <usr_avp.h>

// Above the numbers that the names of a script's AVPs get. The kind of the wish is added to it.
enum { HAS_WISH = 0x727068 };

static bool has_wish(struct ua_client *branch, enum kind kind)
{
    struct usr_avp *avp = branch->user_avps;
    while (avp && avp->id != HAS_WISH + (int)kind)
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
    for (int i = 0; i < WISH_KINDS; i++)
        if (!has_wish(&transaction->uac[transaction->nr_of_outgoings], KINDS_OF_WISH[i]) &&
            !goes_where_another_went(transaction, params->req))
            wish_begin_branch(transaction, KINDS_OF_WISH[i]);
}

bool server_watch_wishes(struct cell *transaction, enum kind kind)
{
    struct usr_avp **before = set_avp_list(&transaction->uac[transaction->nr_of_outgoings].user_avps);
    bool is_noted = add_avp(0, HAS_WISH + kind, (int_str){.n = 1}) == 0;
    set_avp_list(before);
    return is_noted && transaction_watch(transaction, TMCB_REQUEST_FWDED, on_branch_built);
}

int server_answering_branch(void)
{
    return tm.get_branch_index();
}
