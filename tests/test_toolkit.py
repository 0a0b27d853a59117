"""What the tools share: starting a larderd, and the origin. Also what they assume of src/."""

import time
from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest

SETTINGS = "[server]\nlisten = 127.0.0.1:0\n[site shop]\norigin = {}\n"


@pytest.fixture
def modules(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "tools")
    return lambda *names: [import_module(f"toolkit.{name}") for name in names]


@pytest.mark.server
def test_a_response_in_many_pieces_arrives_whole_and_is_stored(build, modules):
    http1, larderd, origin = modules("http1", "larderd", "origin")
    pieces = [origin.head(origin.FRESH, 100 * 65536), *[bytes(65536)] * 100]
    with (origin.serving(lambda method, target: pieces) as url,
          larderd.serving(build, SETTINGS.format(url)) as node,
          closing(http1.Client(http1.connect(node.address))) as client):
        assert "; stored" in client.ask("shop", "/a").cache_status
        assert "; hit" in client.ask("shop", "/a").cache_status


@pytest.mark.server
def test_messages_are_all_copied_before_an_exception_leaves_the_block(build, modules, origin):
    class SlowLog:
        is_complete = False

        def write(self, line):
            pass

        def writelines(self, lines):
            list(lines)
            time.sleep(0.5)
            self.is_complete = True

    [larderd], log = modules("larderd"), SlowLog()
    with (pytest.raises(KeyError),
          larderd.serving(build, SETTINGS.format(origin.url), messages=log)):
        raise KeyError
    assert log.is_complete


def test_every_fuzz_target_has_a_dictionary_from_sources_that_exist(modules, tmp_path):
    [dictionary] = modules("fuzz.dictionary")
    for target in (Path(__file__).parent / "fuzz/corpus").iterdir():
        assert target.name in dictionary.SOURCES
        dictionary.write_dictionary(target.name, tmp_path / "words")
