// SPDX-License-Identifier: GPL-2.0-or-later
// A failure route's own lumps end with it, but a cut into one of the transaction's would last. So a
// later failure route would have neither the old priority nor the new: it gets the old one back.

#include "transactions.h"

struct uncut {
    struct lump *lump;
    int length;
    char text[];
};

// tm calls the newest callback first, so the oldest text is the one that stays.
static void restore(struct cell *transaction UNUSED_, int type UNUSED_, struct tmcb_params *params)
{
    struct uncut *uncut = *params->param;
    memcpy(uncut->lump->u.value, uncut->text, uncut->length);
    uncut->lump->len = uncut->length;
}

bool server_prepare_cut(struct lump *lump)
{
    if (!(lump->flags & LUMPFLAG_SHMEM) || !is_route_type(FAILURE_ROUTE))
        return true;
    struct uncut *uncut = shm_malloc(sizeof *uncut + lump->len);
    if (!uncut)
        return false;
    *uncut = (struct uncut){lump, lump->len};
    memcpy(uncut->text, lump->u.value, lump->len);
    if (tm.register_tmcb(NULL, current_transaction(), TMCB_ON_FAILURE, restore, uncut, free_shared) >= 0)
        return true;
    shm_free(uncut);
    return false;
}
