// SPDX-License-Identifier: GPL-2.0-or-later
// Holds and ends the calls of pools.

#ifndef RPH_CALLS_H
#define RPH_CALLS_H

#include <stdbool.h>

bool calls_bind(void);
bool calls_can_admit(void);

#endif
