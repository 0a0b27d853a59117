"""Reads, ranges, changes and hang-ups at once, on tiers too small for them, across crashes."""

import os
import random

import pytest

from harness import FRESH, KB, MB, STALE, background, noise, site
from harness.disk import crash, disk

SIZES = [0, 700, 9 * KB, 70 * KB, 300 * KB, 1100 * KB]
NOISE = noise(2 * MB)
OBJECTS = 60
CLIENTS = 6
REQUESTS = int(os.environ.get("LARDER_MIX_REQUESTS", 40))  # by each client, between crashes


def body_of(number, version):
    return NOISE[number * 1000 + version:][:SIZES[number % len(SIZES)]]


@disk("8M", ram="1M")
@site(purge_from="127.0.0.1")
@pytest.mark.parametrize("seed", [1, 2])
def test_no_body_is_wrong_or_older_than_an_acknowledged_purge(origin, larder, client, seed):
    versions = [0] * OBJECTS
    purged = [0] * OBJECTS

    def answer(request):
        number = int(request.target[1:])
        version = versions[number]
        tag = f'"{version}"'
        fields = (*(STALE[:2] if number % 5 == 0 else [FRESH]), f"ETag: {tag}")
        request.respond(*fields, status=304 if request["If-None-Match"] == tag else 200,
                        body=body_of(number, version), chunked=number % 7 == 0)

    def read(dice, number):
        least, first = purged[number], dice.randrange(len(body_of(number, 0)) or 1)
        ranged = first > 0 and dice.random() < 0.3
        response = client.get(f"/{number}", *[f"Range: bytes={first}-"] * ranged)
        version = int(response["ETag"].strip('"'))
        right = response.body == body_of(number, version)[first * (response.status == 206):]
        assert right and version >= least, response

    def act(dice, own):
        for _ in range(REQUESTS):
            number, choice = dice.randrange(OBJECTS), dice.random()
            if choice < 0.1 and number % CLIENTS == own:
                versions[number] += 1
                soft = ["Soft-Purge: 1"] * dice.randrange(2)
                assert client.request("PURGE", f"/{number}", *soft).status == 200
                purged[number] = versions[number]
            elif choice > 0.9:
                call = client.start(f"/{number}")
                call.head()
                call.leave()
            else:
                read(dice, number)

    origin.on(None, answer)
    for turn in range(4):
        if turn > 0:
            crash(larder)
            larder.start()
        for actor in [background(act, random.Random(f"{seed} {turn} {own}"), own)
                      for own in range(CLIENTS)]:
            actor.result()
        assert "disk:" not in larder.messages and "Sanitizer" not in larder.messages
