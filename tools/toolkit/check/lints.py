"""The steps that read the code. Most take files as arguments, and otherwise read all."""

import re
import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from toolkit.build import TOP
from toolkit.check.step import CHECK_BUILD, NICE, Job, Needs, Result, Step, verdict
from toolkit.processes import Command, ToolError, attempt, run

SOURCE_FOLDERS = (".ci", "conf", "man", "src", "tests", "tools")


def source_files() -> list[Path]:
    paths = (path for folder in SOURCE_FOLDERS for path in (TOP / folder).rglob("*"))
    return sorted(path for path in paths if path.is_file() and not path.name.endswith("~"))


def is_script(path: Path, interpreter: bytes) -> bool:
    with path.open("rb") as file:
        return re.match(rb"#!.*\b" + interpreter + rb"\b", file.readline(200)) is not None


def is_c(path: Path) -> bool:
    return path.suffix in (".c", ".h")


def is_shell(path: Path) -> bool:
    return path.suffix == ".sh" or is_script(path, b"(ba)?sh")


def is_python(path: Path) -> bool:
    return path.suffix == ".py" or is_script(path, b"python3")


def is_typed_python(path: Path) -> bool:
    return is_python(path) and not path.is_relative_to(TOP / "tests")


def chosen(arguments: list[str], wanted: Callable[[Path], bool]) -> list[Path]:
    files = [Path(name).resolve() for name in arguments] or list(filter(wanted, source_files()))
    if not files:
        raise ToolError("there are no files to check")
    return files


def lint(command: Command, folder: Path = TOP) -> Result:
    return verdict(*attempt([*NICE, *command], cwd=folder))


def over(wanted: Callable[[Path], bool], *command: str) -> Callable[[list[str]], list[Job]]:
    return lambda arguments: [partial(lint, [*command, *chosen(arguments, wanted)])]


def tidy_jobs(arguments: list[str]) -> list[Job]:
    folder = CHECK_BUILD.folder
    # A stale Makefile is first made again, and what that prints comes before the flags.
    flags = run(["make", "-s", "--no-print-directory", "print-compile-flags"],
                cwd=folder).splitlines()[-1]
    # The compiler has already judged warnings, and code reads the same without sanitizers.
    kept = [flag for flag in shlex.split(flags) if not flag.startswith(("-W", "-f"))]
    files = chosen(arguments, lambda path: path.suffix == ".c")
    return [partial(lint, ["clang-tidy", "--quiet", file, "--", *kept], folder) for file in files]


def check_layering() -> Result:
    return lint([sys.executable, "-m", "toolkit.check.layering", "src"])


def check_dashboard() -> Result:
    """Bundling finds bad syntax, missing imports and likely slips. The bundle is thrown away."""
    folder = TOP / "src/admin/dashboard"
    with TemporaryDirectory(prefix="larder-") as output:
        succeeded, warnings = attempt(["esbuild", "--bundle", "--format=esm", "--log-level=warning",
                                       f"--outdir={output}", folder / "main.js",
                                       *folder.glob("*.css")])
    return verdict(succeeded and not warnings, warnings)


def render_page(page: Path) -> Result:
    succeeded, warnings = attempt(["groff", "-t", "-man", "-Tutf8", "-ww", "-z", page])
    return verdict(succeeded and not warnings, warnings)


def manual_jobs(arguments: list[str]) -> list[Job]:
    pages = [Path(name) for name in arguments] or [
        page for top in (TOP, CHECK_BUILD.folder) for page in top.glob("man/*.[1-8]")]
    if not pages:
        raise ToolError("there are no manual pages to check")
    return [partial(render_page, page) for page in pages]


lint_step = partial(Step, is_lint=True, takes_arguments=True)

STEPS = [
    lint_step("format", "clang-format", over(is_c, "clang-format", "--dry-run", "--Werror")),
    lint_step("layering", "what each folder of src/ includes", lambda _: [check_layering],
              takes_arguments=False),
    lint_step("shellcheck", "shell scripts",
              over(is_shell, "shellcheck", "--external-sources", "--source-path=SCRIPTDIR")),
    lint_step("flake8", "all Python", over(is_python, sys.executable, "-m", "flake8")),
    lint_step("mypy", "Python outside tests/",
              over(is_typed_python, sys.executable, "-m", "mypy", "--scripts-are-modules")),
    lint_step("dashboard", "its JavaScript and CSS, with esbuild", lambda _: [check_dashboard],
              takes_arguments=False),
    lint_step("man", "manual pages render without warnings", manual_jobs, Needs.PROGRAMS),
    lint_step("tidy", "clang-tidy", tidy_jobs, Needs.MAKEFILE),
]
