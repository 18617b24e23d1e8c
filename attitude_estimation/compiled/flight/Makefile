# make              builds `replay`, in double
# make REAL=float   the same in float
# make STAMPS=40    with this AE_STAMPS; by default `replay` has far more than a flight needs
# make example      builds example.c, with the AE_STAMPS of settings.h
REAL ?= double
CFLAGS ?= -O2 -std=c99 -Wall -Wextra -pedantic

ifeq ($(filter double float,$(REAL)),)
$(error REAL must be double or float)
endif

# A fused multiply-add rounds otherwise than the library does.
OPTIONS = -ffp-contract=off $(if $(filter float,$(REAL)),-DAE_FLOAT) \
          $(if $(STAMPS),-DAE_STAMPS=$(STAMPS))
BUILD = $(CC) $(OPTIONS) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS)
CORE = attitude.c $(wildcard *.h */*.h) .options

replay: replay.c $(CORE)
	$(BUILD) -DAE_SPARE_STAMPS=2000 replay.c attitude.c -o $@ $(LDLIBS) -lm

example: example.c $(CORE)
	$(BUILD) example.c attitude.c -o $@ $(LDLIBS) -lm

# It changes with the command, so that other options build again.
.options: export COMMAND = $(BUILD)
.options: FORCE
	@printf '%s\n' "$$COMMAND" | cmp -s - $@ || printf '%s\n' "$$COMMAND" > $@

clean:
	rm -f replay example .options

.PHONY: clean FORCE
