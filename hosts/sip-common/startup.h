// SPDX-License-Identifier: GPL-2.0-or-later
// Names the mistakes that can be seen in a script before any request comes, each with its fix.

#ifndef RPH_STARTUP_H
#define RPH_STARTUP_H

#include "module.h"

// Sets the parameter track_calls while the script is read. -1 if that comes too early in it.
int startup_set_track_calls(modparam_t type, void *value);
// Once the policy is loaded. False if the server must not start.
bool startup_check_script(void);
// For a name that stands in the script as it is, without variables.
void startup_check_pool(str name);

// False if the routes are in another language, so that nothing can be said about them.
bool server_has_own_script(void);
bool server_script_calls(const char *function);
// Whether the script has the route that `rph init` writes, and no statement that runs it.
bool server_included_route_is_unused(void);

#endif
