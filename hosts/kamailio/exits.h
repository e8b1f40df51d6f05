// SPDX-License-Identifier: GPL-2.0-or-later
// Where messages enter and leave Kamailio.

#ifndef RPH_EXITS_H
#define RPH_EXITS_H

#include <stdbool.h>

bool exits_bind(void);
// After every module has started.
bool exits_watch_sending(void);

#endif
