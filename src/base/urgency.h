/* Telling the kernel which threads must not be kept waiting. */
#pragma once

/* Asks that the calling thread, on waking, take its core from any ordinary thread. Its share of the
 * processor stays the same. Linux before 6.12 takes no notice. */
void urgency_claim(void);
