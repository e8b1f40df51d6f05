// SPDX-License-Identifier: GPL-2.0-or-later
// Measures how far behind its work this process is, if the policy sheds by load.

#ifndef RPH_BACKLOG_H
#define RPH_BACKLOG_H

#include "module.h"

// Around the work on each request and response that the process receives.
void backlog_begin(struct sip_msg *msg);
void backlog_end(void);

#endif
