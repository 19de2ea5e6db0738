import re
from html import unescape

import pytest

from gateway_support import EPOCH_S, disturbed_hour, fetch, fetch_json, night, store, update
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
    assert "Disturbances an hour <span>last week 3.0" in trends and "not judged" in trends
    page = fetch(port, "/night?sensor=bedroom&date=2026-03-01").text
    assert "<dt>Disturbances an hour</dt><dd><b>3.0</b>" in page and "apnea-hypopnea" in page
    links = re.findall(r'<td><a href="(pause[^"]*)"', page)
    titles = [re.search("<h2>(.*?)<", fetch(port, "/" + unescape(a)).text)[1] for a in links]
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
    ],
)
def test_a_wrong_address_gets_a_sentence(port, path):
    response = fetch(port, path)
    assert response.status == 404 and "<script>" not in response.text


def test_without_a_history_the_page_says_how_to_get_one(serve):
    outputs, port = serve()
    outputs.publish(update(1))
    assert "--db FILE" in fetch(port, "/nights").text
