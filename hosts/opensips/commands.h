// SPDX-License-Identifier: GPL-2.0-or-later
// The MI commands.

#ifndef RPH_COMMANDS_H
#define RPH_COMMANDS_H

#include "module.h"

extern const mi_export_t mi_commands[];

#endif
