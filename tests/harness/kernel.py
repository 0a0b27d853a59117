"""What Linux shows of larderd from outside: its sockets' queues and whether its threads sleep."""

from pathlib import Path

from .waiting import eventually


def queued(sock):
    """Bytes in the kernel on a loopback IPv4 connection, as (outbound, inbound) for `sock`."""
    near, far = (f"0100007F:{end[1]:04X}" for end in (sock.getsockname(), sock.getpeername()))

    def both_ends():
        # The table is not a snapshot: a row can be missed while other sockets come and go.
        table = Path("/proc/net/tcp").read_text()
        rows = [table.partition(ends)[2][:24].split() for ends in (f"{near} {far}",
                                                                   f"{far} {near}")]
        return all(rows) and [[int(size, 16) for size in row[1].split(":")] for row in rows]

    (near_send, near_receive), (far_send, far_receive) = eventually(both_ends, "/proc/net/tcp")
    return near_send + far_receive, far_send + near_receive


def is_idle(pid):
    """True if at one instant every thread of the process was asleep."""
    def threads():
        return [[line for line in (task / "status").read_text().splitlines()
                 if line.startswith("State:") or "ctxt_switches" in line]
                for task in sorted(Path(f"/proc/{pid}/task").iterdir())]

    try:
        before = threads()
        return all("sleeping" in thread[0] for thread in before) and threads() == before
    except (FileNotFoundError, ProcessLookupError):  # a thread has just ended
        return False
