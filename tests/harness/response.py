"""A response from larderd, whatever protocol carried it."""

from .wire import Message, require


class Response(Message):
    def __init__(self, status, fields):
        super().__init__(fields)
        self.status = status
        self.interim = []  # the 1xx responses that came first

    def __repr__(self):
        return f"<{self.status} {self['Cache-Status']!r} {self.body[:80]!r}>"

    def check(self):
        """What holds for every final response."""
        require(self["Cache-Status"], f"no Cache-Status in {self.fields}")
        require(len(self.all("Date")) == 1, f"not one Date in {self.fields}")

    @property
    def _parameters(self):
        return self["Cache-Status"].split(",")[-1].strip().split("; ")[1:]

    def _parameter(self, name):
        pairs = (parameter.partition("=") for parameter in self._parameters)
        return next((value for key, _, value in pairs if key == name), None)

    @property
    def cache(self):
        """The last entry of Cache-Status, without the node's name and the ttl."""
        return "; ".join(item for item in self._parameters if not item.startswith("ttl="))

    @property
    def fwd(self):
        return self._parameter("fwd")

    @property
    def detail(self):
        return self._parameter("detail")

    @property
    def ttl(self):
        return int(self._parameter("ttl"))

    @property
    def age(self):
        return int(self["Age"])

    @property
    def lifetime(self):
        """The lifetime of a stored response. Unlike its ttl, it does not shrink as a test runs."""
        return self.ttl + self.age

    @property
    def error(self):
        return self.status, self.detail
