"""Names that come from a hosts file of the test's own, through nss_wrapper."""

import os
from itertools import count


class Hosts:
    """A name that the file lacks would go on to the system's resolver. None here can: each is too
    long for a DNS label, so the lookup fails without a query."""

    NAME = "app".ljust(70, "p")

    def __init__(self, path):
        self.path = path
        self._clock = count(1)

    def set(self, *addresses):
        draft = self.path.with_suffix(".new")
        draft.write_text("127.0.0.1 localhost\n"
                         + "".join(f"{address} {self.NAME}\n" for address in addresses))
        os.utime(draft, (0, next(self._clock)))  # nss_wrapper looks at whole seconds
        draft.rename(self.path)

    def hang(self):
        """Every lookup blocks in opening the file, as if the name server were silent."""
        draft = self.path.with_suffix(".new")
        os.mkfifo(draft)
        draft.rename(self.path)

    def govern(self, larder):
        """From its next start."""
        larder.environment |= {"LD_PRELOAD": "libnss_wrapper.so",
                               "NSS_WRAPPER_HOSTS": str(self.path),
                               "NSS_WRAPPER_DISABLE_DEEPBIND": "1"}
        larder.environment["ASAN_OPTIONS"] += ":verify_asan_link_order=0"
        # nss_wrapper shares its file between threads with no lock, and as it exits unlocks mutexes
        # that it never locked.
        suppressions = self.path.with_name("suppressions")
        suppressions.write_text("mutex:libnss_wrapper.so\nrace:libnss_wrapper.so\n")
        larder.environment["TSAN_OPTIONS"] = (
            f"{larder.environment.get('TSAN_OPTIONS', '')} suppressions={suppressions}")
        return larder
