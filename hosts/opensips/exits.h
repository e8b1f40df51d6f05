// SPDX-License-Identifier: GPL-2.0-or-later
// Where messages enter and leave OpenSIPS.

#ifndef RPH_EXITS_H
#define RPH_EXITS_H

#include <stdbool.h>

bool exits_bind(void);

#endif
