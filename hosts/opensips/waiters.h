// SPDX-License-Identifier: GPL-2.0-or-later
// Suspends queued calls, and resumes each in the worker that has it.

#ifndef RPH_WAITERS_H
#define RPH_WAITERS_H

#include "transactions.h"

bool waiters_bind(void);
// Has the resume route run with this result. False if the call does not wait.
bool waiters_end(struct cell *transaction, int result);

#endif
