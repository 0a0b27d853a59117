/* Keeps malloc's heap close to what is in use. Bursts of requests leave holes in it, which glibc
 * never returns to the kernel by itself. */
#pragma once

/* Sets malloc's limits for the whole process. Call once, at the start. */
void heap_configure(void);

/* Says that much has been freed, so that the next heap_trim_if_due trims. For any thread. */
void heap_request_trim(void);

/* Returns the heap's free pages to the kernel, on request and at intervals. That can take a while,
 * so one background thread calls this regularly. */
void heap_trim_if_due(void);
