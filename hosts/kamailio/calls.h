// SPDX-License-Identifier: GPL-2.0-or-later
// The module's use of tm and dialog. Both are optional until a script admits calls to a pool.

#ifndef RPH_CALLS_H
#define RPH_CALLS_H

#include <stdbool.h>

#include <core/str.h>

// The KEMI function that takes a call when it leaves a queue.
extern str event_callback;

bool calls_bind(void);
bool calls_can_admit(void);
// In the main process: forks the one that serves the queues.
bool calls_fork_dispatcher(void);

#endif
