// SPDX-License-Identifier: GPL-2.0-or-later
// From Kamailio 6.1 on, tm can apply a request's changes by itself, and then builds each branch from a copy.

#ifndef RPH_APPLIED_CHANGES_H
#define RPH_APPLIED_CHANGES_H

#include <stdbool.h>

bool applied_changes_bind(void);

#endif
