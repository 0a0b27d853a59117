"""Traces with a header row, and the logs of other servers, as larder-plan reads them."""

import json

import pytest

ROWS = [(0, 7, 100), (10, 8, 300), (20, 7, 100), (30, 9, 200), (40, 8, 300)]


def table(header, row):
    return "\n".join([header, *(row.format(t=t, id=name, size=size) for t, name, size in ROWS)])


@pytest.fixture
def profile(plan, tmp_path):
    """Profiles files of these contents, which must draw no message."""
    def run(*texts, encoding="utf-8"):
        for number, text in enumerate(texts):
            (tmp_path / str(number)).write_text(text, encoding)
        result = plan("profile", *range(len(texts)), "--json")
        assert result.stderr == ""
        return json.loads(result.stdout)

    return run


@pytest.mark.parametrize("header, row", [
    ("time id size", "{t} {id} {size}"),
    ("time,size,id", "{t},{size},{id}"),
    ("time,thing,size", "{t},{id},{size}"),
    ("# time size id", "{t} {size} {id}"),
    ("# time, id, size", "{t} {id} {size}"),
    ("# the time, object and size of each request", "{t} {id} {size}"),
    (",Agent,Size (bytes),ID,Time", '1,"a ""b"", c [d]",{size},"{id}",{t}\n,,,,'),
    ("sep=;\nSize;Object ID;Time;", "{size};{id};{t},0;"),
    ("note\tbytes\tkey\tts", "\t{size}\t{id}\t{t}"),
    ("id|url|time|timestamp|size", "{t}|{id}|0.2|17977608{t:02}000|{size}"),
    ("date,time,key,size,status", "2026-12-20,10:00:{t:02},{id},{size},HIT"),
])
def test_a_trace_is_read_by_its_header(profile, header, row):
    assert profile(table(header, row)) == profile(table("", "{t} {id} {size}"))


@pytest.mark.parametrize("first_line", ["time,key,len", "when,what,size", "time,site,size",
                                        "The site shop, by date"])
def test_a_plain_trace_is_read_after_a_line_that_is_half_understood(plan, profile, first_line):
    result = plan("profile", "-", "--json", input=table(first_line, "{t},{id},{size}"))
    assert "only rows of TIME ID SIZE are read" in result.stderr
    assert json.loads(result.stdout)["sites"] == profile(table("", "{t},{id},{size}"))["sites"]


def test_each_file_has_its_own_header_and_encoding(profile):
    files = [table("size,id,time", "{size},{id},{t}"), table("id;time;size", "{id};{t};{size}")]
    plain = table("", "{t} {id} {size}")
    expected = profile(plain * 3)
    assert profile(*files, plain, encoding="utf-16") == expected
    assert profile("\n".join(files), plain, encoding="utf-32") == expected


def test_further_columns_count_as_in_a_log(plan):
    rows = ["method,host,path,query,status,bytes", "GET,a,/x,,200,5", "GET,b,/x,,200,5",
            "GET,a,/x,p=2,200,5", "POST,a,/x,,200,5", "GET,a,/x,,500,5", "GET,a,/x,,304,-"]
    result = json.loads(plan("replay", "-", "-s1M", "--json", input="\n".join(rows)).stdout)
    assert (result["objects"], result["results"][0]["hits"]) == (3, 1)
    assert result["results"][0]["misses"]["other"] == 2


def test_hosts_in_absolute_targets_are_sites(profile):
    line = '::1 - - [02/Jan/2025:03:04:{:02} +0000] "GET http://{}/ HTTP/1.1" 200 5 "-" "-"\n'
    answer = profile(line.format(0, "one.test") + line.format(1, "two.test"))
    assert [site["name"] for site in answer["sites"]] == ["one.test", "two.test"]


@pytest.mark.parametrize("text, cause", [
    ("time,id,size_kb\n0,7,100", 'no column of bytes; name one "size"'),
    ("time,size,latency\n0,100,7", "no column of objects"),
    ("time,id,size,size\n0,7,100,200", "two columns of one name"),
    ("url,size\n/a,5,100", "more columns than the header"),
    ("0,7,100,1", "no header row names them"),
    ("1735787045.120 48 ::1 TCP_HIT/200 512 GET http://one.test/ - HIER_NONE/- text/css", "Squid"),
    ('::1:4000 [02/Jan/2025:03:04:05.120] web app/a 1/0/2/8/11 200 512 - - ---- 3/3/1/1/0 0/0 '
     '"GET / HTTP/1.1"', "HAProxy"),
    ('h2 2025-01-02T03:04:05.1Z app/web/5f ::1:4000 ::2:80 0.1 0.1 0.1 200 200 90 512 '
     '"GET https://one.test:443/ HTTP/2.0"', "AWS load balancer"),
    ('{"request": {"method": "GET", "uri": "/"}, "status": 200, "size": 512}', "Caddy"),
    ('{"ClientRequestURI": "/", "EdgeResponseBytes": 512}', "Cloudflare"),
    ('{"RequestPath": "/", "DownstreamContentSize": 512}', "Traefik"),
    ("#Fields: time-taken sc-bytes cs-bytes\n15 512 90", "W3C"),
    ('Jan  2 03:04:05 web httpd[77]: ::1 - - [02/Jan/2025:03:04:05 +0000] "GET /" 200 512',
     "syslog prefix"),
])
def test_what_cannot_be_read_is_refused_with_the_cause(plan, text, cause):
    assert cause in plan("replay", "-", "-s1M", input=text, status=1).stderr


def test_a_date_saved_as_a_count_of_days_is_not_taken_for_seconds(plan):
    assert "cannot read the time" in plan("profile", "-", input="date,id,size\n46376.5,a,1").stderr


def test_damaged_utf16_is_not_passed_over(plan, tmp_path):
    (tmp_path / "log").write_bytes("0 a 1\n1 b 1\ud8000\n".encode("utf-16", "surrogatepass"))
    assert "a character is damaged" in plan("replay", "log", "-s1M", status=1).stderr
