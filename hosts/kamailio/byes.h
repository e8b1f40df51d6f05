// SPDX-License-Identifier: GPL-2.0-or-later
// Ends an answered call through the dialog module.

#ifndef RPH_BYES_H
#define RPH_BYES_H

#include <stdbool.h>

bool byes_bind(void);

#endif
