// SPDX-License-Identifier: GPL-2.0-or-later
// OpenSIPS's side of survivors.h: dialogs from the dialog module's database, and from clusterer.

#ifndef RPH_REPLICAS_H
#define RPH_REPLICAS_H

#include "dialogs.h"

bool replicas_bind(void);

#endif
