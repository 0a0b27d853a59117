"""A real larderctl, which finds only the test's own servers."""

import json
import subprocess

from .admin import TOKEN
from .larderd import SANITIZER_REPORT
from .waiting import PATIENCE

REFUSED, USAGE, UNREACHABLE = 1, 2, 3


class Control:
    def __init__(self, larder):
        self.program = larder.program.with_name("larderctl")
        self.environment = {name: value for name, value in larder.environment.items()
                            if name not in ("LARDER_ADMIN", "LARDER_TOKEN")}

    def run(self, *arguments, status=0, input=None, **variables):
        result = subprocess.run([self.program, *arguments], env=self.environment | variables,
                                input=input, capture_output=True, text=True, timeout=PATIENCE)
        assert not SANITIZER_REPORT.search(result.stderr), result.stderr
        assert result.returncode == status, result
        assert TOKEN not in result.stdout + result.stderr
        return result

    def __call__(self, *arguments, **options):
        """The lines of the output, each with single spaces between its words."""
        output = self.run(*arguments, **options).stdout
        return [" ".join(line.split()) for line in output.splitlines()]

    def json(self, *arguments, **options):
        return json.loads(self.run("--json", *arguments, **options).stdout)

    def error(self, status, *arguments, **options):
        return self.run(*arguments, status=status, **options).stderr
