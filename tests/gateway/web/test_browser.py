import json
from contextlib import suppress

import pytest

import proxy_rig
from gateway_support import (
    EPOCH_S,
    NASTY_NAME,
    couple_in_a_room,
    free_port,
    is_listening,
    night,
    pause,
    program,
    sleep,
    store,
    update,
    wait_until,
)
from wibreath.gateway import Config, HistoryConfig, MqttConfig, Outputs, WebConfig


@pytest.fixture(scope="module")
def chromium():
    binary, driver = program("chromium"), program("chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.add_argument("--headless=new")
    options.add_argument("--no-sandbox")  # CI runs as root.
    options.add_argument("--disable-dev-shm-usage")
    options.add_argument("--no-proxy-server")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_experimental_option(
        "mobileEmulation", {"deviceMetrics": {"width": 360, "height": 740}}
    )
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def phone(chromium):
    chromium.get_log("browser")
    yield chromium
    chromium.get("about:blank")


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def fits_the_screen(browser):
    return browser.execute_script("return document.documentElement.scrollWidth") <= 360


def test_the_page_follows_a_sensor(phone, serve):
    outputs, port = serve(settings={"hop_s": 60})  # No reading goes stale on a slow machine.
    phone.get(f"http://127.0.0.1:{port}/")
    wait_until(lambda: texts(phone, "#connection") == ["Live"])
    assert phone.find_element("id", "empty").is_displayed()

    for t in range(1, 61):
        outputs.publish(update(t, rate_bpm=14.26 if t == 60 else 14))
    wait_until(lambda: texts(phone, ".rate") == ["14.3"])
    assert texts(phone, ".name, .state") == ["bedroom", "Breathing"]
    assert texts(phone, ".link dd") == ["87%", "99/s", "1.0%", "-52 dBm"]
    waveform, trend = (p.get_attribute("d") for p in phone.find_elements("class name", "trace"))
    assert (waveform.count("L"), trend.count("L")) == (599, 11)
    assert not phone.find_element("id", "empty").is_displayed()

    for item in pause(60, 74):
        outputs.publish(item)
    wait_until(lambda: texts(phone, ".events span") == ["14 s so far"])
    assert texts(phone, ".state, .rate, .note") == ["Pause", "\N{EN DASH}", "No breath for 14 s"]
    assert phone.get_log("browser") == []


def test_the_page_shows_two_sleepers_and_a_rooms_links(phone, serve, db):
    outputs, port = serve(history=HistoryConfig(db), settings={"hop_s": 60})
    for item in couple_in_a_room(120):
        outputs.publish(item)
    phone.get(f"http://127.0.0.1:{port}/")
    wait_until(lambda: texts(phone, ".events span") == ["20 s so far, sleeper 2"])
    assert texts(phone, ".parts li") == [
        "Sleeper 112.0/minBreathing",
        "Sleeper 220 sPause",
        "doorweight 0.75Breathing",
        f"{NASTY_NAME}weight 0.25No data",
    ]
    assert fits_the_screen(phone) and texts(phone, "img") == []
    wait_until(lambda: len(texts(phone, ".last-night a")) == 2)
    follow(phone, "Last night, sleeper 2")
    assert texts(phone, "h2") == ["bedroom", "bedroom, sleeper 2"]


def test_names_are_shown_as_text_and_fit_a_phone(phone, serve):
    outputs, port = serve()
    names = [NASTY_NAME, "x" * 120]
    for name in names:
        outputs.publish(update(1, source=name))
    phone.get(f"http://127.0.0.1:{port}/")
    wait_until(lambda: texts(phone, ".name") == names)
    assert texts(phone, "img") == []
    assert fits_the_screen(phone)


def test_the_rate_is_withdrawn_when_the_gateway_goes(phone):
    port = free_port()
    with Outputs(Config(web=WebConfig(str(port)), settings={"hop_s": 60})) as outputs:
        outputs.publish(update(1))
        wait_until(lambda: is_listening(port))
        phone.get(f"http://127.0.0.1:{port}/")
        wait_until(lambda: texts(phone, ".rate") == ["15.0"])
    wait_until(lambda: texts(phone, "#connection") == ["Offline, retrying"])
    assert texts(phone, ".rate") == ["\N{EN DASH}"]


def test_a_failing_output_is_shown(phone, serve, broker):
    broker.stop()
    _, port = serve(mqtt=MqttConfig(broker.url))
    phone.get(f"http://127.0.0.1:{port}/")
    assert wait_until(lambda: texts(phone, "#faults li")) == [
        f"mqtt: {broker.url}: Connection refused"
    ]


def test_signing_in_with_the_token(phone, serve, monkeypatch):
    token = "a token+with/odd&characters"
    monkeypatch.setenv("WIBREATH_WEB_TOKEN", token)
    outputs, port = serve()
    outputs.publish(update(1))
    phone.get(f"http://127.0.0.1:{port}/")
    assert texts(phone, ".warning") == [""]
    phone.find_element("id", "token").send_keys("nearly the token\n")
    wait_until(lambda: "not this gateway's token" in "".join(texts(phone, ".warning")))
    assert phone.current_url == f"http://127.0.0.1:{port}/"
    phone.find_element("id", "token").send_keys(f"{token}\n")
    wait_until(lambda: texts(phone, ".name") == ["bedroom"])
    assert phone.current_url == f"http://127.0.0.1:{port}/"


def follow(browser, text):
    from selenium.common.exceptions import StaleElementReferenceException

    def tap():
        # The live page replaces a link whose words have changed.
        with suppress(StaleElementReferenceException):
            link = browser.find_element("xpath", f"//a[contains(., '{text}')]")
            address = link.get_attribute("href")
            link.click()
            return address

    address = wait_until(tap)
    wait_until(lambda: browser.current_url == address and texts(browser, "footer"))
    assert fits_the_screen(browser) and texts(browser, "img") == []


def view(browser, condition=lambda span: True):
    """The time that the chart shows, once the gateway has drawn it."""
    script = "return document.querySelector('.frame[aria-busy=false] .chart')?.dataset.span"

    def drawn():
        span = json.loads(browser.execute_script(script) or "null")
        return span and condition(span) and span

    return wait_until(drawn)


def touch(browser, *strokes):
    """Each finger goes from one share of the chart's width to another."""
    browser.execute_script("document.querySelector('.frame').scrollIntoView()")
    box = browser.execute_script("return document.querySelector('.plot').getBoundingClientRect()")
    moves = [("touchMove", step / 4) for step in range(1, 5) if strokes[0][0] != strokes[0][1]]
    for kind, done in [("touchStart", 0), *moves]:
        xs = (box["x"] + box["width"] * (a + done * (b - a)) for a, b in strokes)
        points = [{"x": x, "y": box["y"] + 40, "id": n} for n, x in enumerate(xs)]
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_the_chart_zooms_and_pans_by_touch_and_lists_every_event(phone, serve, db):
    store(db, sleep(8, [(600 * n, 20) for n in range(1, 44)]))
    _, port = serve(history=HistoryConfig(db))
    phone.get(f"http://127.0.0.1:{port}/nights")
    follow(phone, "All 43 events")
    events = phone.find_element("class name", "night-events")
    assert len(texts(phone, ".night-events li")) == 43 and events.size["height"] > 43 * 30
    whole = view(phone)

    touch(phone, (0.4, 0.1), (0.6, 0.9))
    quarter = pytest.approx((whole[1] - whole[0]) / 4, rel=0.02)
    start_s, end_s = view(phone, lambda span: span[1] - span[0] == quarter)
    assert (start_s + end_s) / 2 == pytest.approx(sum(whole) / 2, abs=200)
    touch(phone, (0.8, 0.3))
    start_s, end_s = view(phone, lambda s: s[0] == pytest.approx((start_s + end_s) / 2, abs=100))
    touch(phone, [(EPOCH_S + 18_000 - start_s) / (end_s - start_s)] * 2)
    assert view(phone, lambda span: span[0] != start_s) == [EPOCH_S + 17_970, EPOCH_S + 18_050]

    phone.find_element("name", "next").click()
    view(phone, lambda span: span[0] == EPOCH_S + 18_570)
    phone.find_element("class name", "frame").send_keys("+++")
    view(phone, lambda span: round(span[1] - span[0]) == 15)
    phone.find_element("name", "whole").click()
    view(phone, lambda span: span == whole)
    assert fits_the_screen(phone) and phone.get_log("browser") == []


def test_from_the_live_page_to_a_pause_of_an_earlier_night(phone, serve, db, central_european_time):
    for day in range(10):
        fields = {"source": NASTY_NAME, "epoch_s": EPOCH_S + day * 86_400}
        pauses = [(100 * n + 100, 20) for n in range(day)]
        store(db, night(1200, pauses, 1 if day == 8 else 60, pauses_visible=day != 3, **fields))
    outputs, port = serve(history=HistoryConfig(db), settings={"hop_s": 60})
    outputs.publish(update(60_000, "motion", **fields))  # A visit in the afternoon
    phone.get(f"http://127.0.0.1:{port}/")
    assert "27 pauses an hour (usually 14)" in wait_until(lambda: texts(phone, ".last-night a"))[0]

    follow(phone, "Last night")
    assert texts(phone, "h2, main nav [aria-current]") == ["Tue 10 Mar 2026", NASTY_NAME]
    follow(phone, "Earlier")
    assert len(texts(phone, ".night-events a")) == 8
    phone.find_element("link text", "23:03:20").click()
    assert view(phone, lambda span: span[1] - span[0] < 100) == [
        EPOCH_S + 8 * 86_400 + s for s in (170, 250)
    ]
    points = phone.find_element("css selector", ".chest .trace").get_attribute("d").count("L")
    assert points > 650 and phone.find_element("css selector", ".chest rect").size["width"] > 50

    follow(phone, "Nights")
    assert texts(phone, ".trends h3")[0] == "Pauses an hour last week 19.5, before 3.0"
    assert len(texts(phone, ".unjudged")) == texts(phone, "td").count("?") == 1
    heights = "return [...document.querySelectorAll('td')].map(cell => cell.offsetHeight)"
    assert max(phone.execute_script(heights)) < 40
    follow(phone, "A year")
    follow(phone, "Wed 4 Mar")
    assert "3 possible pauses. Not judged" in texts(phone, ".answer.warning")[0]
    assert phone.get_log("browser") == []


def test_the_page_works_in_a_trusted_proxys_frame(phone, serve, db, tmp_path):
    store(db, night(1200, [(100, 20)], 10))
    outputs, port = serve(
        trusted_proxy=proxy_rig.ADDRESS, history=HistoryConfig(db), settings={"hop_s": 60}
    )
    outputs.publish(update(60_000))
    with proxy_rig.nginx(tmp_path, port, host="home.example") as proxy:
        phone.get(f"{proxy}/sidebar")
        phone.switch_to.frame(0)
        wait_until(lambda: texts(phone, ".rate") == ["15.0"])
        for link, page in [("Nights", "nights"), ("The details", "night"), ("Now", "")]:
            phone.execute_script("arguments[0].click()", phone.find_element("link text", link))
            path = f"{proxy_rig.PREFIX}{page}"
            wait_until(lambda p=path: phone.execute_script("return location.pathname") == p)
            wait_until(lambda: texts(phone, "h2"))
        assert phone.get_log("browser") == []


def test_any_other_proxy_needs_the_token_and_gets_no_frame(phone, serve, monkeypatch, tmp_path):
    monkeypatch.setenv("WIBREATH_WEB_TOKEN", token := "0123456789abcdef")
    outputs, port = serve()
    outputs.publish(update(1))
    with proxy_rig.nginx(tmp_path, port, host="localhost") as proxy:
        phone.get(f"{proxy}{proxy_rig.PREFIX}")
        phone.find_element("id", "token").send_keys(f"{token}\n")
        wait_until(lambda: texts(phone, ".name") == ["bedroom"])
        assert phone.current_url == f"{proxy}{proxy_rig.PREFIX}"
        phone.get(f"{proxy}/sidebar")
        wait_until(lambda: "frame-ancestors" in str(phone.get_log("browser")))


def test_the_report_opens_alone_and_fits_a_phone(phone, cli, tmp_path):
    store(tmp_path / "night.db", [update(t, source=NASTY_NAME) for t in range(1, 90)])
    cli("report", tmp_path / "night.db", "-o", tmp_path / "night.html")
    phone.get((tmp_path / "night.html").as_uri())
    assert texts(phone, "h2") == [NASTY_NAME]
    assert phone.find_element("css selector", ".chart").size["height"] > 200
    assert phone.execute_script("return performance.getEntriesByType('resource')") == []
    assert fits_the_screen(phone)
    assert phone.get_log("browser") == []
