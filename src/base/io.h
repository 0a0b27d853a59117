/* The result of a non-blocking read or write. */
#pragma once

enum io {
    IO_DONE,
    IO_BLOCKED,
    IO_CLOSED, /* the peer will send no more, but may still be reading */
    IO_FAILED,
};
