// SPDX-License-Identifier: GPL-2.0-or-later
// The RPC commands.

#ifndef RPH_COMMANDS_H
#define RPH_COMMANDS_H

#include "module.h"

#include <core/rpc.h>

extern rpc_export_t rpc_commands[];

#endif
