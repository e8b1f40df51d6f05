// SPDX-License-Identifier: GPL-2.0-or-later
// Measures how far behind its work this process is, if the policy sheds by load.

#ifndef RPH_BACKLOG_H
#define RPH_BACKLOG_H

#include "module.h"

// Around the work on each request and response that the process receives.
void backlog_begin(struct sip_msg *msg);
void backlog_end(void);
// Begins before the server has parsed a request, which then keeps this backlog. NULL: the datagram is something else.
void backlog_begin_unparsed(struct receive_info *origin);
// Call it before a decision. A request that is resumed has no backlog, and must not get that of one that is suspended.
void backlog_forget_unless_of(struct sip_msg *request);

#endif
