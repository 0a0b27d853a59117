/* Tells systemd how the server is. These do nothing without NOTIFY_SOCKET. */
#pragma once

#include <inttypes.h>
#include <systemd/sd-daemon.h>

#include "base/clock.h"

static inline void notify_ready(const char *status)
{
    sd_notifyf(false, "READY=1\nSTATUS=%s", status);
}

/* The state lasts until the next notify_ready. */
static inline void notify_reloading(const char *status)
{
    sd_notifyf(false, "RELOADING=1\nMONOTONIC_USEC=%" PRId64 "\nSTATUS=%s",
               clock_read_microseconds(CLOCK_MONOTONIC), status);
}

/* Send nothing after this, since systemd listens only to the main process. */
static inline void notify_succeeded_by(pid_t successor)
{
    sd_notifyf(false, "MAINPID=%ld\nREADY=1\nSTATUS=Serving", (long)successor);
}

static inline void notify_stopping(void)
{
    sd_notify(false, "STOPPING=1\nSTATUS=Draining");
}
