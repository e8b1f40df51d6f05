// SPDX-License-Identifier: GPL-2.0-or-later
// Gives xhttp_prom the pools' gauges with labels, which Kamailio's statistics cannot have.

#ifndef RPH_PROMETHEUS_H
#define RPH_PROMETHEUS_H

#include "module.h"

bool prometheus_bind(void);
// For scripts, before prom_dispatch().
int adapter_metrics(struct sip_msg *msg);

#endif
