// SPDX-License-Identifier: GPL-2.0-or-later
// The parameters by which a server shares its pools with others.

#ifndef RPH_SHARING_H
#define RPH_SHARING_H

#include "module.h"

extern char *store_url, *own_name;
extern int store_grace, store_servers;

// `first_socket` names the server if the parameter does not.
bool sharing_start(str first_socket);
// The body of the process that talks to the store calls this in a loop.
void sharing_keep(void);

#endif
