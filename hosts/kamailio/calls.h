// SPDX-License-Identifier: GPL-2.0-or-later
// Holds, queues and ends the calls of pools.

#ifndef RPH_CALLS_H
#define RPH_CALLS_H

#include <stdbool.h>

#include <core/str.h>

// The KEMI function that takes a call when it leaves a queue.
extern str event_callback;

bool calls_bind(void);
bool calls_can_admit(void);
// In the main process: forks those that serve the queues, talk to the store and take over calls.
bool calls_fork_processes(void);

#endif
