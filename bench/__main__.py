"""python3 -m bench [PART...]"""

import sys

from . import in_kamailio, programs, relaying

PARTS = {
    "kamailio": in_kamailio.run,
    "relaying": relaying.run,
    "memory": programs.memory,
    "command": programs.command,
    "audit": programs.audit,
}

for name in sys.argv[1:] or PARTS:
    PARTS[name]()
