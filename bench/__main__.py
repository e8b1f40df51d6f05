"""python3 -m bench [PART...]"""

import sys

from . import in_kamailio, overload, programs, relaying, reloading

PARTS = {
    "overload": overload.run,
    "kamailio": in_kamailio.run,
    "relaying": relaying.run,
    "memory": programs.memory,
    "reloading": reloading.run,
    "command": programs.command,
    "audit": programs.audit,
}

for name in sys.argv[1:] or PARTS:
    PARTS[name]()
