/* How an attempt to read or write without waiting went. */
#pragma once

enum io {
    IO_DONE,
    IO_BLOCKED,
    IO_CLOSED, /* the peer will send no more, but may still be reading */
    IO_FAILED,
};
