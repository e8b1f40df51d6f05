// SPDX-License-Identifier: GPL-2.0-or-later
// Sheds new calls before the server has parsed them, which is most of what a refusal costs.

#ifndef RPH_ARRIVAL_H
#define RPH_ARRIVAL_H

#include "module.h"

extern int shed_on_arrival;

// Call it once all modules have started.
bool arrival_bind(void);

#endif
