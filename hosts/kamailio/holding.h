// SPDX-License-Identifier: GPL-2.0-or-later
// What certificates.c needs of Kamailio: a request's bytes as they arrived, and a process that receives them again.

#ifndef RPH_HOLDING_H
#define RPH_HOLDING_H

#include "module.h"

// The parameter certificate_hosts.
int holding_set_hosts(modparam_t type, void *value);
void holding_register_process(void);
bool holding_fork_process(void);
// Whether a request that has just arrived must be dropped for now.
bool holding_takes(struct sip_msg *request);

#endif
