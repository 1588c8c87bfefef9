# `make install` here gives a server CREATE EXTENSION pyquad. It needs PGXS. With a compiler and the
# server's headers it adds the native kernel, unless NATIVE=no.
# pyquad/store/schema.py joins the same files in the same way for the plain install.
HERE := $(dir $(lastword $(MAKEFILE_LIST)))
files = $(sort $(wildcard $(HERE)$(1)/*.sql))
SCHEMA_VERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" $(HERE)pyquad.control)
RELEASED := $(wildcard $(HERE)upgrades/pyquad--*.sql)
CORE := $(call files,core)
LAYER := $(call files,postgis)

EXTENSION = pyquad
DATA = $(RELEASED)
DATA_built = pyquad--$(SCHEMA_VERSION).sql \
    $(patsubst %.sql,%--$(SCHEMA_VERSION).sql,$(notdir $(RELEASED)))

PG_CONFIG ?= pg_config
HEADER := $(shell $(PG_CONFIG) --includedir-server)/postgres.h
NATIVE ?= $(if $(and $(wildcard $(HEADER)),$(shell command -v $(firstword $(shell $(PG_CONFIG) --cc)))),yes,no)
ifeq ($(NATIVE),yes)
MODULE_big = pyquad_native
OBJS = $(notdir $(patsubst %.c,%.o,$(wildcard $(HERE)native/*.c $(HERE)native/kernel/*.c)))
vpath %.c $(HERE)native $(HERE)native/kernel
# A fused multiply-add would round otherwise than the SQL does.
PG_CFLAGS = -ffp-contract=off -Wno-declaration-after-statement
SHLIB_LINK = -lm
override with_llvm = no
else
$(info Leaving out the native kernel, which needs a C compiler and $(HEADER).)
endif

PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

ifeq ($(NATIVE),yes)
$(OBJS): $(wildcard $(HERE)native/*.h $(HERE)native/kernel/*.h)
endif

# Join some files, with the geometry layer in place of its marker.
define join_sql
@grep -qx -e '-- @postgis@' $(CORE) || { echo "No line '-- @postgis@' in core/: are the line ends LF?" >&2; exit 1; }
sed -e '/^-- @postgis@$$/{' $(foreach file,$(LAYER),-e 'r $(file)') -e 'd' -e '}' \
    $(1) $(HERE)extension/dump.sql > $@
endef

SOURCES := $(wildcard $(HERE)*/*.sql $(HERE)upgrades/*/*.sql)
later = $(foreach n,$(shell seq $$(($(1) + 1)) $(SCHEMA_VERSION)),$(call files,upgrades/$(2)_$(n)))

pyquad--$(SCHEMA_VERSION).sql: $(SOURCES)
	$(call join_sql,$(call files,tables) $(CORE))

pyquad--%--$(SCHEMA_VERSION).sql: $(SOURCES)
	$(call join_sql,$(HERE)upgrades/begin.sql $(call later,$*,to) $(CORE) $(call later,$*,after) $(HERE)upgrades/end.sql)
