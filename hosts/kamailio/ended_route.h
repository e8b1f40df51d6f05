// SPDX-License-Identifier: GPL-2.0-or-later
// The route that learns of a call which rph has ended.

#ifndef RPH_ENDED_ROUTE_H
#define RPH_ENDED_ROUTE_H

#include <stdbool.h>

#include <core/str.h>

// The KEMI function that stands for it.
extern str ended_callback;

bool ended_route_bind(void);

#endif
