// SPDX-License-Identifier: GPL-2.0-or-later
// Kamailio's headers, for the code that it shares with OpenSIPS.

#ifndef RPH_SERVER_H
#define RPH_SERVER_H

#include <core/data_lump.h>
#include <core/data_lump_rpl.h>
#include <core/dprint.h>
#include <core/forward.h>
#include <core/mem/mem.h>
#include <core/mem/shm_mem.h>
#include <core/parser/digest/digest.h>
#include <core/parser/msg_parser.h>
#include <core/parser/parse_from.h>
#include <core/pvar.h>
#include <core/route.h>
#include <core/sr_module.h>
#include <core/trim.h>
#include <core/ut.h>
#include <modules/tm/tm_load.h>

#include "rph.h"

#define UNUSED_ __attribute__((unused))

// The route in the file that `rph init` writes, and how it comes to check passwords.
#define INCLUDED_ROUTE "RPH"
#define HOW_TO_USE_AUTH_DB "include it after all your loadmodule lines, just above request_route"

// Where the two servers' tm differ.
#define CURRENT_BRANCH(tm) (tm).t_gett_branch()
#define RETRANSMISSION_CHECK(tm) server_symbol("tm", "t_check_trans")
#define REPLY_FUNCTION "t_reply_str"
#define SET_CURRENT(tm, transaction, branch) (tm).t_sett(transaction, branch)
enum { RESPONSE_RELAYED_EVENT = TMCB_RESPONSE_READY, TRANSACTION_GONE_EVENT = TMCB_DESTROY };

// For view.c: how this server treats lumps.
enum { SKIPS_LUMPS_IN_REMOVED_TEXT = false };

static inline bool server_prepare_cut(struct lump *lump UNUSED_)
{
    return true;
}

static inline struct lump *server_anchor(struct sip_msg *msg, int offset)
{
    return anchor_lump(msg, offset, 0, HDR_OTHER_T);
}

#endif
