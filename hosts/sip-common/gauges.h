// SPDX-License-Identifier: GPL-2.0-or-later
// Shows the pools' gauges among the server's statistics.

#ifndef RPH_GAUGES_H
#define RPH_GAUGES_H

#include "module.h"

bool gauges_register(void);

// The server keeps both for good. False if it has a statistic of that name already, or no memory.
bool server_add_gauge(char *name, const rph_gauge *gauge);

#endif
