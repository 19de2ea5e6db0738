import re
from html import unescape
from urllib.request import ProxyHandler, build_opener

import pytest

from gateway_support import (
    EPOCH_S,
    couple_in_a_room,
    disturbed_hour,
    fetch,
    fetch_json,
    night,
    sleep,
    store,
    update,
)
from wibreath.gateway import HistoryConfig

pytestmark = pytest.mark.usefixtures("central_european_time")


@pytest.fixture
def port(serve, db):
    for day in range(2):
        updates = night(1200, [(300, 20)], 20, epoch_s=EPOCH_S + day * 86_400)
        store(db, updates, retention_days=0.5)
    return serve(history=HistoryConfig(db))[1]


def test_the_api_gives_the_nights(port):
    assert [n["pauses_per_hour"] for n in fetch_json(port, "/api/nights")["nights"]] == [3, 3]
    assert len(fetch_json(port, "/api/nights?sensor=bedroom&date=2026-03-02")["nights"]) == 1
    assert fetch_json(port, "/api/nights?sensor=attic") == {"nights": []}


def test_a_pause_stays_listed_when_its_waveform_has_expired(port):
    for date, expired in [("2026-03-01", True), ("2026-03-02", False)]:
        link = re.search(
            r'href="(pause[^"]*)"', fetch(port, f"/night?sensor=bedroom&date={date}").text
        )
        page = fetch(port, "/" + link[1].replace("&amp;", "&")).text
        assert "Pause at 23:05:00" in page and ("No waveform is stored" in page) == expired


def test_the_pages_show_the_reviews_events_and_figures(serve, db):
    before, after = (night(1200, hop_s=20, epoch_s=EPOCH_S + days * 86_400) for days in (-1, 1))
    store(db, [*before, *disturbed_hour(), *after])
    _, port = serve(history=HistoryConfig(db))
    trends = fetch(port, "/nights").text
    assert "shallow spells an hour <span>last week 3.0" in trends and "not judged" in trends
    page = fetch(port, "/night?sensor=bedroom&date=2026-03-01").text
    assert "3.0 pauses or shallow spells an hour" in page and "apnea-hypopnea" in page
    links = re.findall(r'<li><a href="(pause[^"]*)"', page)
    titles = [re.search("<title>(.*?) ·", fetch(port, "/" + unescape(a)).text)[1] for a in links]
    assert titles == [
        "Pause at 23:10:01",
        "Shallow breathing at 23:25:00",
        "Shallow breathing at 23:59:20",
    ]


@pytest.mark.parametrize(
    "path",
    [
        "/nights?sensor=%3Cscript%3E",
        "/night",
        "/night?sensor=bedroom&date=%3Cscript%3E",
        "/night?sensor=bedroom&date=9999-12-31",
        "/night?sensor=%ff%00&date=0001-01-01",
        "/pause?sensor=bedroom&start=nan",
        "/pause?sensor=bedroom&start=1e30&person=x",
        f"/pause?sensor=bedroom&start={EPOCH_S}",
        "/api/nights?date=today",
        "/night?sensor=bedroom&date=2026-03-01&nap=1",
        "/chart?sensor=bedroom&date=2026-03-01&since=nan&until=1",
        "/chart?sensor=bedroom&date=2026-03-01&since=0&until=1e99",
        "/chart?sensor=bedroom&date=2026-03-01&person=2",
        "/download?sensor=bedroom&date=2026-03-01&format=%3Cscript%3E",
    ],
)
def test_a_wrong_address_gets_a_sentence(port, path):
    response = fetch(port, path)
    assert response.status == 404 and "<script>" not in response.text


def test_without_a_history_the_page_says_how_to_get_one(serve):
    outputs, port = serve()
    outputs.publish(update(1))
    assert "--db FILE" in fetch(port, "/nights").text


def test_the_downloads_are_what_the_commands_write(port, db, cli, tmp_path):
    for ending in ("csv", "edf"):
        cli("export", db, "--night", "2026-03-02", "-o", file := tmp_path / f"night.{ending}")
        address = f"http://127.0.0.1:{port}/download?sensor=bedroom&date=2026-03-02&format={ending}"
        with build_opener(ProxyHandler({})).open(address) as response:
            assert response.read() == file.read_bytes()
            assert response.headers.get_filename() == f"bedroom-2026-03-02.{ending}"
    summary = fetch_json(port, "/api/nights")["nights"][-1]["summary"]
    for path in ("/download?sensor=bedroom&date=2026-03-02&format=html", "/nights"):
        assert summary in unescape(fetch(port, path).text)


def test_a_view_inside_a_pause_keeps_the_scale_of_the_breaths_around_it(serve, db):
    updates = list(night(200))
    for item in updates[80:120]:
        item.reading.waveform.value[:] *= 0.05
    _, port = serve(history=HistoryConfig(store(db, updates)))
    view = f"since={EPOCH_S + 90}&until={EPOCH_S + 110}"
    chest = fetch(port, f"/chart?sensor=bedroom&date=2026-03-01&{view}").text.split("plot chest")[1]
    heights = [float(y) for y in re.findall(r"L\S+ ([\d.]+)", chest)]
    assert len(heights) > 150 and 0 < max(heights) - min(heights) < 10


def test_nights_opens_on_a_room_and_not_on_its_link(serve, db):
    store(db, [*night(1200, hop_s=60, source="door"), *couple_in_a_room(600, 60, source="suite")])
    page = fetch(serve(history=HistoryConfig(db))[1], "/nights").text
    assert re.search("<h2>(.*?)<", page)[1] == "suite"


def test_a_nap_has_a_page_of_its_own(serve, db):
    store(db, [*sleep(1, [(600, 20)], epoch_s=EPOCH_S - 9 * 3600), *sleep(7)])
    _, port = serve(history=HistoryConfig(db))
    link = re.search(r'href="([^"]*)">Nap, 14:00 to 15:00', fetch(port, "/nights").text)[1]
    page = fetch(port, "/" + unescape(link)).text
    assert "bedroom, nap" in page and "14:10:00" in page


def test_the_trends_show_a_small_rise_and_give_an_unjudged_night_no_bar(serve, db):
    for day, rate_bpm in enumerate((14, 14, 17)):
        fields = {"epoch_s": EPOCH_S + day * 86_400, "pauses_visible": day != 1}
        store(db, sleep(7, [(600, 20)], 600, rate_bpm=rate_bpm, **fields))
    page = fetch(serve(history=HistoryConfig(db))[1], "/nights").text
    pauses, _, rate, _ = page.partition('class="columns trends"')[2].split("</figure>")[:4]
    assert len(re.findall('<rect (?!class="target")', pauses)) == 2 and "unjudged" in pauses
    low, _, high = map(float, re.findall(r'class="dot[^"]*" d="M\S+ (\S+)h0', rate))
    assert low - high > 50
