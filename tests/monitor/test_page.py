"""The live page and the report, in a real browser."""

import asyncio
import http.client
import json
import signal
from urllib.parse import urlsplit

import pytest

import swarm
from swarm import InputError, Landmarks, Monitor
from swarm.monitor.live.server import serving

pytest.importorskip("aiohttp")
pytest.importorskip("plotly")

MARKUP = ["</script><b>x", "<a href='/x'>y</a>", "<img src=x>&amp;"]


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)"
    return browser.execute_script(script, selector)


def requests(browser):
    """What pages have asked for since the last call, apart from the browser's own."""
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    sent = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    urls = {event["request"]["url"] for event in sent if not event["documentURL"].startswith("chrome")}
    return {url for url in urls if not url.startswith("data:")}


def get(url, method="GET", **headers):
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=60)
    try:
        connection.request(method, parts.path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


async def test_a_live_run_with_a_crash(browser, until):
    async def see(condition):
        await asyncio.to_thread(until, condition)

    def plotted():
        return browser.execute_script("return byId('convergence').data?.at(-1)?.x.length ?? 0")

    monitor = Monitor()
    with serving(monitor, port=0) as url:
        browser.get(url)
        await see(lambda: texts(browser, "#status") == ["waiting"])
        async with swarm.Swarm(
            "meeting-point", monitor=monitor, topology="ring", algorithm="admm"
        ) as running:
            await running.result()
            await see(lambda: texts(browser, "#counts") == ["5 settled"])
            before = await asyncio.to_thread(plotted)
            await running.crash("drone")
            result = await running.result()
        await see(lambda: texts(browser, "#figure-round") == [str(result.rounds)])
        await see(lambda: texts(browser, "#status, #counts") == ["converged", "4 settled, 1 crashed"])
        assert 0 < before < plotted()
        assert texts(browser, "#agents .gone td")[:2] == ["drone", "crashed"]
        assert texts(browser, "#graph [data-state=crashed] title")[0].startswith("drone")
        assert len(texts(browser, "#graph [data-health=unused]")) == 2
        assert texts(browser, "#convergence .annotation-text") == ["drone crashed"]
        assert texts(browser, "#map .textpoint") == ["meeting"]
        # The mean of the other four robots' places, by their weights.
        assert float(texts(browser, "#variables td")[1]) == pytest.approx(44 / 9.5, rel=1e-4)
        assert browser.get_log("browser") == []
        assert requests(browser) == {url, f"{url}state.json"}
        browser.get("about:blank")


def test_the_report_stands_alone_and_names_stay_text(browser, command, tmp_path):
    costs = {name: Landmarks(["<i>gate</i>"], [[k, 1]]) for k, name in enumerate(MARKUP)}
    events = [{"round": 4, "leave": MARKUP[1]}]
    swarm.simulate(costs, monitor=Monitor(tmp_path), name="<u>yard</u>", events=events, algorithm="admm")
    assert command("report", tmp_path)[0] == 0
    requests(browser)
    browser.get(url := (tmp_path / "report.html").as_uri())
    assert texts(browser, "#name, #status") == ["<u>yard</u>", "converged"]
    assert set(texts(browser, "#agents td:first-child")) == set(MARKUP)
    assert texts(browser, "#convergence .annotation-text") == [f"{MARKUP[1]} left"]
    assert {MARKUP[0], MARKUP[2]} < set(texts(browser, "#map .legendtext"))
    assert texts(browser, "#map .textpoint") == ["<i>gate</i>"]
    assert texts(browser, "body a, body b, body i, body u, body img") == []
    browser.execute_script("byId('frame').value = 0; byId('frame').dispatchEvent(new Event('input'))")
    assert texts(browser, "#frame-round") == [f"round {swarm.load_record(tmp_path).rounds[0]}"]
    assert browser.get_log("browser") == []
    assert requests(browser) == {url}


def test_the_server_is_read_only_and_for_its_own_machine():
    with serving(Monitor(), port=0) as url:
        assert urlsplit(url).hostname == "127.0.0.1"
        assert get(f"{url}state.json")[0] == 200
        assert get(f"{url}state.json", "POST")[0] == 405
        assert get(f"{url}state.json", Host="elsewhere.invalid")[0] == 403
        with (
            pytest.raises(InputError, match="Change --host or --port"),
            serving(Monitor(), port=urlsplit(url).port),
        ):
            pass


def test_the_page_outlasts_the_run_until_a_signal(spawn):
    child = spawn("run", "meeting-point", "--sim", "--web", "--port", 0, "--json")
    url = child.stderr.readline().split()[-1]
    result = json.loads(child.stdout.readline())
    assert any("until Ctrl-C" in line for line in child.stderr)
    assert json.loads(get(f"{url}state.json")[1])["series"]["error"][-1] == result["error"]
    child.send_signal(signal.SIGTERM)
    assert child.wait(60) == 0
