"""Installs missing Debian packages, builds Larder under build/, and serves until Ctrl-C."""

import argparse
import re
import shlex
import socket
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from toolkit import build, cluster, larderd
from toolkit.processes import Interrupted, run_tool
from toolkit.start import demo

USUAL_PORT = 8080
USUAL_ADMIN_PORT = 8081
HIGHEST_FIRST_PORT = 65530
ANY_PORT = "127.0.0.1:0"


def setting(text: str) -> str:
    """An argument that goes into the settings file, where larderd judges it."""
    if not text or not text.isprintable():
        raise argparse.ArgumentTypeError(f"{text!r} is empty or has a control character")
    return text


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="tools/start", description=__doc__,
        epilog="If LARDER_BUILD names a build folder, its larderd is used and nothing is built.")
    parser.add_argument("origin", metavar="ORIGIN_URL", nargs="?", type=setting,
                        help="the site to cache, such as https://example.com (default: a demo)")
    parser.add_argument("--listen", metavar="ADDR", type=setting,
                        help=f"default: 127.0.0.1:{USUAL_PORT}, or a free port if that is busy")
    parser.add_argument("--cluster", action="store_true",
                        help="start three nodes on six ports from that one on, and show how to "
                             "move a site between them")
    arguments = parser.parse_args()
    local = re.fullmatch(r"127\.0\.0\.1:(\d{1,5})", arguments.listen or f"127.0.0.1:{USUAL_PORT}")
    if arguments.cluster and not (local and int(local[1]) <= HIGHEST_FIRST_PORT):
        parser.error(f"--cluster listens on 127.0.0.1:PORT, with a PORT up to {HIGHEST_FIRST_PORT}")
    arguments.first_port = local and int(local[1])
    return arguments


def usual_or_free(port: int) -> str:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        print(f"Port {port} is busy, so Larder takes a free one.")
        return ANY_PORT
    return f"127.0.0.1:{port}"


def node_settings(listen: str | None, folder: str) -> str:
    listen = listen or usual_or_free(USUAL_PORT)
    admin = usual_or_free(USUAL_ADMIN_PORT) if listen.endswith(f":{USUAL_PORT}") else ANY_PORT
    return (f"[server]\nlisten = {listen}\naccess_log = stdout\ndrain_timeout = 2s\n\n"
            f'[admin]\nlisten = {admin}\n\n[cache]\ndir = "{folder}"\n\n')


def origin_settings(origin: str) -> str:
    settings = f"[site default]\nhosts = *\norigin = {origin}\n"
    # The origin would not know itself as localhost. A URL that will not split is left to larderd.
    with suppress(ValueError):
        if host := urlsplit(origin).netloc:
            settings += f"origin_host = {host}\n"
    return settings


def curl(address: str, path: str, host: str | None = None) -> str:
    """The demo's pages, which have hosts, are short enough to show. A repeated HEAD for a private
    one would also give "head" as the reason for not storing it."""
    words = ["curl", "-i" if host else "-I"]
    if host:
        words += ["-H", f"Host: {host}"]
    if address.startswith("unix:"):
        words += ["--unix-socket", address.removeprefix("unix:")]
        address = "localhost"
    return shlex.join([*words, f"http://{address}{path}"])


def print_dashboard(node: larderd.Larderd, token: str) -> None:
    print(f"The dashboard is at http://{node.admin}/, with the token {token}")


def print_guide(server: larderd.Larderd, origin: str | None, larderctl: list[str],
                token: str) -> None:
    if origin:
        examples = [("A miss, then a hit if the origin allows it", curl(server.address, "/"))]
    else:
        examples = [(page.lesson, curl(server.address, page.path, f"{page.site}.localhost"))
                    for page in demo.PAGES]
    url = server.address if server.address.startswith("unix:") else f"http://{server.address}/"
    print(f"\nLarder is serving {origin or 'a demo of three sites'} at {url}")
    print("In another terminal, run a command twice and watch Cache-Status:\n")
    for lesson, command in examples:
        print(f"  # {lesson}\n  {command}\n")
    site = "default" if origin else "shop"
    print(f"The admin API is at http://{server.admin}/. Look at the sites, and purge one:\n")
    for words in (["sites"], ["explain", site, "/"], ["purge", site, "--all"]):
        print(f"  {shlex.join([*larderctl, *words])}")
    print()
    print_dashboard(server, token)
    print(f"The settings are in {server.settings_file}. Requests are logged below.")
    print("Ctrl-C stops it.\n")


def print_cluster_guide(running: cluster.Cluster, origin: str | None, larderctl: list[str]) -> None:
    a, b, c = running.nodes.values()
    site, host = ("default", None) if origin else ("shop", "shop.localhost")
    path = "/" if origin else "/static/catalogue"
    call = ["curl", "-H", f"Authorization: Bearer {running.token}"]
    steps = [
        ("Ask node c, which passes it on: node a has the site, and stores the response",
         curl(c.address, path, host)),
        ("Move the site to node b",
         shlex.join([*call, "-X", "PUT", "-d", '{"nodes": ["b"]}',
                     f"http://{a.admin}/v1/sites/{site}/nodes"])),
        ("Watch the job", shlex.join([*call, f"http://{b.admin}/v1/jobs"])),
        ("Ask again: it is a hit on node b, and the origin was not asked",
         curl(c.address, path, host)),
        ("Move it on with larderctl, which waits for the job",
         shlex.join([*larderctl, "move", site, "c"])),
    ]
    print("\nThe nodes started one by one, and have now found each other.")
    print(f"Larder is serving {origin or 'a demo of three sites'} on three nodes:\n")
    for name, node in running.nodes.items():
        print(f"  {name}  http://{node.address}/  with its admin API at http://{node.admin}/")
    print("\nIn another terminal, run these in turn and watch Cache-Status:\n")
    for lesson, command in steps:
        print(f"  # {lesson}\n  {command}\n")
    print_dashboard(a, running.token)
    print(f"Node a's settings are in {a.settings_file}. Requests are logged below.")
    print("Ctrl-C stops it.\n")


def serve_cluster(programs: Path, folder: Path, sites: str, origin: str | None,
                  first_port: int) -> None:
    sites = re.sub(r"(?m)^hosts = .*", r"\g<0>\nnodes = a", sites)
    with (cluster.running(programs, folder, sites, first_port=first_port,
                          server="access_log = stdout") as running, suppress(Interrupted)):
        print_cluster_guide(running, origin,
                            [str(programs / "larderctl"), "--dir", str(folder / "a")])
        # Any of them may be killed, to see what the others do.
        for node in running.nodes.values():
            node.process.wait()


def main() -> int:
    arguments = parse_arguments()
    programs = build.programs()
    with ExitStack() as stack:
        if arguments.origin:
            sites = origin_settings(arguments.origin)
        else:
            sites = demo.SETTINGS.format(origin=stack.enter_context(demo.origin()))
        # Each run has a folder of its own, so that none inherits another's changes.
        build.BUILDS.mkdir(exist_ok=True)
        folder = stack.enter_context(TemporaryDirectory(prefix="cache-", dir=build.BUILDS))
        if arguments.cluster:
            serve_cluster(programs, Path(folder), sites, arguments.origin, arguments.first_port)
            return 0
        settings = node_settings(arguments.listen, folder)
        server = stack.enter_context(larderd.serving(programs, settings + sites))
        with suppress(Interrupted):
            print_guide(server, arguments.origin, [str(programs / "larderctl"), "--dir", folder],
                        Path(folder, "admin.token").read_text().strip())
            server.process.wait()
    return 0


run_tool("start", main)
