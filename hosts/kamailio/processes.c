// SPDX-License-Identifier: GPL-2.0-or-later

#include "processes.h"

#include <core/cfg/cfg_struct.h>
#include <core/pt.h>

void processes_register(int count)
{
    register_procs(count);
    cfg_register_child(count);
}

bool processes_fork(char *name, bool runs_routes, void (*step)(void))
{
    // Some modules, such as permissions, open no database for a timer's rank.
    int pid = fork_process(runs_routes ? PROC_SIPRPC : PROC_NOCHLDINIT, name, runs_routes);
    if (pid != 0 || cfg_child_init() < 0)
        return pid > 0;
    for (;;) {
        cfg_update();
        step();
    }
}
