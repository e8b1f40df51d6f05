// SPDX-License-Identifier: GPL-2.0-or-later

#include "applied_changes.h"

#include "last_word.h"

#include <core/script_cb.h>

#ifdef FL_MSG_APPLY_CHANGES

extern int ksr_msg_apply_changes_mode;

static bool tm_applies_changes(sip_msg_t *request)
{
    return ksr_msg_apply_changes_mode == 1 || (request->msg_flags & FL_MSG_APPLY_CHANGES);
}

// Such a callback would make tm send every branch to the first one's URI.
bool server_can_watch_lumps(sip_msg_t *request)
{
    return !tm_applies_changes(request);
}

static void mark_private(struct lump *lump)
{
    for (; lump; lump = lump->next) {
        lump->flags &= ~(LUMPFLAG_SHMEM | LUMPFLAG_DUPED);
        mark_private(lump->before);
        mark_private(lump->after);
    }
}

static void make_private(struct lump **list)
{
    struct lump *copy = copy_lump_list(*list);
    if (copy) {
        mark_private(copy);
        del_nonshm_lump(list);
        *list = copy;
    }
}

// tm aborts when it copies lumps that were kept in shared memory, as a waiter's are. It frees these
// private ones when the route has run.
static int before_kept_request(sip_msg_t *msg, unsigned int flags UNUSED_, void *none UNUSED_)
{
    if (msg->first_line.type == SIP_REQUEST && tm_applies_changes(msg)) {
        make_private(&msg->add_rm);
        make_private(&msg->body_lumps);
    }
    return 1;
}

bool applied_changes_bind(void)
{
    return register_script_cb(before_kept_request, PRE_SCRIPT_CB | FAILURE_CB, NULL) == 0;
}

#else

bool server_can_watch_lumps(sip_msg_t *request UNUSED_)
{
    return true;
}

bool applied_changes_bind(void)
{
    return true;
}

#endif
