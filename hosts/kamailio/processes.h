// SPDX-License-Identifier: GPL-2.0-or-later
// The module's own processes.

#ifndef RPH_PROCESSES_H
#define RPH_PROCESSES_H

#include "module.h"

// Each must be announced when the module starts.
void processes_register(int count);
// Forks one that takes `step` for ever. `runs_routes`: it needs the other modules, and the sockets.
bool processes_fork(char *name, bool runs_routes, void (*step)(void));

#endif
