// SPDX-License-Identifier: GPL-2.0-or-later
// OpenSIPS's headers, for the code that it shares with Kamailio.

#ifndef RPH_SERVER_H
#define RPH_SERVER_H

#include <sr_module.h>

#include <data_lump.h>
#include <data_lump_rpl.h>
#include <forward.h>
#include <mem/shm_mem.h>
#include <modules/tm/tm_load.h>
#include <parser/digest/digest.h>
#include <parser/parse_from.h>
#include <trim.h>
#include <ut.h>

#include "rph.h"

#define UNUSED_ __attribute__((unused))

// The route in the file that `rph init` writes, and how it comes to check passwords.
#define INCLUDED_ROUTE "rph"
#define HOW_TO_USE_AUTH_DB "move it away, and run rph init again with --auth-db --keep-policy"

// Where the two servers' tm differ.
#define CURRENT_BRANCH(tm) 0
#define RETRANSMISSION_CHECK(tm) (tm).t_check_trans
#define REPLY_FUNCTION "t_reply"
#define SET_CURRENT(tm, transaction, branch) (tm).t_sett(transaction)
enum { RESPONSE_RELAYED_EVENT = TMCB_RESPONSE_FWDED, TRANSACTION_GONE_EVENT = TMCB_TRANS_DELETED };

// For view.c: how this server treats lumps.
enum { SKIPS_LUMPS_IN_REMOVED_TEXT = true };

bool server_prepare_cut(struct lump *lump);

static inline struct lump *server_anchor(struct sip_msg *msg, int offset)
{
    return anchor_lump(msg, offset, HDR_OTHER_T);
}

#endif
