# Compiles one SIP server's module against that server's own source tree, with its own definitions:
# structures must be laid out as in the binary that loads the module.
#
#   make -f xtask/module.mk SERVER=kamailio SRC=PATH OUT=dist/kamailio/rph.so

SOURCES := $(wildcard hosts/sip-common/*.c hosts/$(SERVER)/*.c)
LIBRARY := target/release/librph.a
MODULE_FLAGS ?= -O2
ask = $(shell $(MAKE) -s --no-print-directory -C $(1) $(2) --eval='rph-ask: ; $$(info $$($(3)))' rph-ask 2>/dev/null | grep -e -DNAME)

ifeq ($(SERVER),kamailio)
  TREE := $(SRC)/src
  $(if $(wildcard $(TREE)/config.mak),,$(shell $(MAKE) -C $(SRC) cfg >/dev/null 2>&1))
  DEFINES := $(call ask,$(TREE),-f config.mak,C_DEFS) -DMOD_NAME='"rph"' -DMOD_NAMEID=rph
  # This one depends on the machine that built the server, so the server is asked.
  PROGRAM := $(or $(wildcard $(TREE)/kamailio),$(shell PATH=$$PATH:/usr/sbin command -v kamailio))
  DEFINES += $(if $(findstring TLS_PTHREAD_MUTEX_SHARED,$(shell $(PROGRAM) -v)),-DKSR_PTHREAD_MUTEX_SHARED)
else
  TREE := $(SRC)
  DEFINES := $(call ask,$(TREE),,DEFS) -DMOD_NAME=rph
endif
$(if $(findstring -DNAME,$(DEFINES)),,$(error $(SRC) is not a source tree of $(SERVER)))

# It is always compiled, since SRC may be another tree than last time; that takes a few seconds.
.PHONY: module
module:
	@mkdir -p $(dir $(OUT))
	@echo "cc $(OUT)"
	@$(CC) -std=gnu11 -Wall -Wextra -Werror $(MODULE_FLAGS) -fPIC -shared -pthread $(DEFINES) \
	  -isystem $(TREE) -Ihosts/$(SERVER) -Ihosts/sip-common -Ihosts/capi/include $(SOURCES) $(LIBRARY) \
	  -Wl,--gc-sections,--strip-debug,--version-script=hosts/sip-common/exports.map -ldl -lm -o $(OUT).new
	@mv $(OUT).new $(OUT)
