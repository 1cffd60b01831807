"""What the pages cost, as ratios within one run: python benchmarks/pages.py walk|hour|live."""

import argparse
import multiprocessing
import shutil
import tempfile
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from owclink import Block, flowgraphs, studies
from owclink.scenario import load_scenario

PROCESSES = multiprocessing.get_context("spawn")
FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def walk(folder, seconds):
    """The processor time of a walk and its files, with the page and without."""
    office, spent = load_scenario("office"), {}
    studies.walk(office, 0.1, quiet=True).save(folder / "warm")
    for has_page in (False, True):
        began = time.process_time()
        result = studies.walk(office, seconds, quiet=True, moments=has_page)
        result.plot(folder / "walk.png")
        if has_page:
            result.save_page(folder / "walk.html")
        spent[has_page] = time.process_time() - began
    print(f"{seconds:g} s of office: {spent[False]:.2f} s, and {spent[True]:.2f} s with its page")
    print(f"The page adds {spent[True] / spent[False] - 1:.1%}, and takes {megabytes(folder)}")


def hour(folder, _):
    """At a low symbol rate, but with as many symbols in a stretch as an outage keeps."""
    changes = {"symbol_rate_hz": 102_400, "channel.step_s": 0.5, "noise.ebn0_db": 226}
    result = studies.walk(load_scenario("paper", changes), 3600, quiet=True)
    result.save_page(folder / "walk.html")
    print(f"An hour, {result.outage_share:.0%} of it in outage, takes {megabytes(folder)}")


def megabytes(folder):
    return f"{(folder / 'walk.html').stat().st_size / 1e6:.2f} MB"


class Dimmer(Block):
    """Multiplies by a number that another process sets."""

    factor: object

    def on_tag(self, tag):
        return None

    def work(self, samples):
        return self.factor.value * samples


def stand_in(folder, factor, runs):
    class Dimmed(flowgraphs.Impairments):
        def _blocks(self, *sizes):
            return [Dimmer(factor), *super()._blocks(*sizes)]

    for run in range(runs):
        far = flowgraphs.Connection(f"ipc://{folder}/back{run}", f"ipc://{folder}/out{run}")
        flowgraphs.run_standin(far, Dimmed(), leds=4, photodiodes=4, sample_rate_hz=40e6)


def fetch_for_ever(url):
    """Asks as often as the page does, like a browser on another machine."""
    while True:
        urllib.request.urlopen(f"{url}data").read()
        time.sleep(0.25)


@contextmanager
def running(function, *arguments):
    process = PROCESSES.Process(target=function, args=arguments)
    process.start()
    try:
        yield
    finally:
        process.kill()


def delays_s(tab, factor, run):
    """From each change of the stand-in's gain until the browser's matrix is within 2% of it."""
    is_near = """(gain) => Math.abs(
        parseFloat(document.querySelector("#gain td")?.textContent) / gain - 1) < 0.02"""
    tab.wait_for_function("() => live.cards[0]?.views.length")  # the first drawing takes seconds
    for step in range(7):
        began, factor.value = time.monotonic(), (1.0, 0.7)[step % 2]
        tab.wait_for_function(is_near, arg=0.5 * factor.value, polling=20)
        if step and not run.done():
            yield time.monotonic() - began
        time.sleep(0.3 + 0.07 * step)
        if run.done():
            break
    factor.value = 1.0


def live(folder, _, rounds=3):
    from playwright.sync_api import sync_playwright

    paper, factor, runs = load_scenario("paper"), PROCESSES.Value("d", 1.0), iter(range(99))

    def stream(symbols, page=None):
        """Symbols a second."""
        run = next(runs)
        near = flowgraphs.Connection(f"ipc://{folder}/out{run}", f"ipc://{folder}/back{run}")
        result = studies.run_testbed(paper, symbols, near, quiet=True, live=page)
        return symbols / result.report.stream_seconds

    with (
        running(stand_in, folder, factor, 3 + 3 * rounds),
        sync_playwright() as playwright,
        ThreadPoolExecutor() as pool,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)

        stream(100_000)
        symbols = int(3 * stream(1_000_000))
        with studies.LivePage() as page, browser.new_page() as tab:
            tab.goto(page.url)
            run = pool.submit(stream, 6 * symbols, page)
            delays = list(delays_s(tab, factor, run))
            run.result()
        print(f"A change of gain shows after {median(delays):.2f} s, and {max(delays):.2f} at most")

        rates = {"no page": [], "a page that is fetched": [], "Chromium on this machine": []}
        for _ in range(rounds):
            bare, fetched, drawn = rates.values()
            bare.append(stream(symbols))
            with studies.LivePage() as page, running(fetch_for_ever, page.url):
                time.sleep(1)
                fetched.append(stream(symbols, page))
            with studies.LivePage() as page, browser.new_page() as tab:
                tab.goto(page.url)
                drawn.append(stream(symbols, page))
    for name, found in rates.items():
        cost = 1 - median(found) / median(rates["no page"])
        print(f"With {name}: {median(found) / 1e6:.2f} million symbols a second, {cost:.1%} less")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("walk", "hour", "live"))
    parser.add_argument("--seconds", type=float, default=20, help="of the office's walk")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        globals()[options.what](Path(scratch), options.seconds)
