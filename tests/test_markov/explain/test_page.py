"""The page, played in headless Chromium."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import sympy
from click.testing import CliRunner
from scipy.linalg import expm
from scipy.stats import poisson

import markov
import queues
from markov import CTMC, DTMC, gallery
from markov.cli import main

ROOT = Path(__file__).parents[3]
NASTY = ["</script><b id=made>", '"&amp; $x', "<!--<script>"]


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("the page is not tested in a browser, since Chromium is not on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser):
    tab, faults = browser.new_page(viewport={"width": 360, "height": 700}), []
    tab.on("pageerror", faults.append)
    tab.on("request", faults.append)
    tab.on("console", faults.append)

    def open_page(html):
        tab.goto("about:blank")
        tab.set_content(html)
        return tab

    yield open_page
    tab.close()
    assert faults == []


def shown(tab, column="now"):
    return [float(text) for text in tab.locator(f"td.{column}").all_text_contents()]


def as_shown(values):
    return pytest.approx(np.asarray(values, float), abs=5.01e-5)


def test_the_slider_and_a_click_give_the_engines_probabilities(opened):
    ruin = gallery.gamblers_ruin(5, 0.4)
    tab = opened(ruin.to_html(start=2))
    assert shown(tab) == [0, 0, 1, 0, 0, 0]
    tab.fill("#time", "7")
    assert (shown(tab), tab.inner_text("#clock")) == (as_shown(ruin.transient(2, 7)), "step 7")
    tab.click("svg .state[data-state='3']")
    assert (shown(tab), shown(tab, "limit")) == (as_shown(ruin.transient(3, 7)), as_shown(ruin.long_run(3)))
    # By keyboard alone.
    tab.focus("svg .state[data-state='3']")
    tab.keyboard.press("Tab")
    tab.keyboard.press("Enter")
    tab.focus("#time")
    tab.keyboard.press("ArrowLeft")
    assert shown(tab) == as_shown(ruin.transient(4, 6))
    tab.focus("#play")
    tab.keyboard.press("Space")
    tab.wait_for_selector("#time[aria-valuetext='step 7']")
    assert tab.inner_text("#play") == "Pause"
    # On a phone, only the diagram may scroll sideways.
    assert tab.evaluate("document.documentElement.scrollWidth") == 360


def test_a_queue_with_symbols_and_no_limit(opened):
    lam, mu = sympy.symbols("lambda mu")
    queue = queues.kendall("M/E2/1", arrival_rate=lam, service_rate=mu)
    tab = opened(queue.to_html(1, values={lam: 1, mu: 2}, horizon=5))
    assert set(tab.locator(".weight").all_text_contents()) == {"λ", "2μ"}
    assert shown(tab, "limit")[:4] == as_shown([1 / 2, 1 / 8, 5 / 32, 9 / 128])
    generator = np.eye(80, k=2) + 4 * np.eye(80, k=-1)
    later = expm(2 * (generator - np.diag(generator.sum(axis=1))))
    tab.fill("#time", "40")
    assert shown(tab) == as_shown([*later[2, :16], later[2, 16:].sum()])
    tab.click("button[data-state='12']")
    assert shown(tab) == as_shown([*later[12, :16], later[12, 16:].sum()])


def test_labels_stay_text_in_a_notebooks_frame(opened):
    chain = CTMC([[0, 1, 2], [3, 0, 0], [0, 1, 0]], NASTY)
    tab = opened(chain.to_html({NASTY[0]: 0.5, NASTY[2]: 0.5}, horizon=1, title=NASTY[0])._repr_html_()).frame_locator(
        "iframe"
    )
    tab.locator("#time").fill("100")
    assert shown(tab) == as_shown(chain.transient([0.5, 0, 0.5], 1))
    assert tab.locator(".name").all_text_contents() == tab.locator("tbody button").all_text_contents() == NASTY
    assert tab.locator("#made").count() == 0


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (DTMC([[0, 1], [1, 0]]), [0.5, 0.5]),
        (CTMC([[0]]), [1]),
        (markov.birth_death(1, 2, 300), [0.5, 0.25]),
        (queues.kendall("M/M/1", arrival_rate=3, service_rate=2), None),
        (queues.kendall("M/M/1/2", arrival_rate=1, service_rate=1), [1 / 3] * 3),
        (queues.kendall("M/D/1", arrival_rate=1, service_rate=2), [0.5]),
        (queues.kendall("M/M/1", arrival_rate=1, service_rate=2, setup=queues.Exponential(1)), [0.25]),
    ],
)
def test_other_kinds_of_chain(opened, model, limit):
    tab = opened(model.to_html())
    tab.press("#time", "End")
    assert sum(shown(tab)) == pytest.approx(1, abs=1e-3)
    if limit is None:
        assert tab.inner_text("#distance") == "There is no limit to show."
    else:
        assert shown(tab, "limit")[: len(limit)] == as_shown(limit)


def test_the_slider_ends_when_there_is_no_more_to_see(opened):
    tab = opened(CTMC([[0, 100, 0], [100, 0, 0.01], [0, 0, 0]]).to_html())
    tab.press("#time", "End")
    assert shown(tab)[2] > 0.99
    tab = opened(queues.kendall("M/D/1", arrival_rate=2, service_rate=3).to_html())
    tab.fill("#time", "1")
    assert shown(tab)[:2] == as_shown([np.exp(-2 / 3), 2 / 3 * np.exp(-2 / 3)])
    assert len(shown(tab)) == 17
    lam, mu = sympy.symbols("lambda mu")
    assert shown(opened(markov.birth_death(lam, mu).to_html(values={lam: 1, mu: 4})), "limit")[0] == 0.75


def test_an_embedded_chain_is_not_cut_off_near_a_high_start(opened):
    tab = opened(queues.kendall("M/D/1", arrival_rate=0.3, service_rate=1).to_html(60))
    states = np.array(tab.locator("tbody button").all_text_contents(), int)
    tab.click(f"button[data-state='{len(states) - 1}']")
    tab.fill("#time", "1")
    *listed, rest = shown(tab)
    assert listed == as_shown(poisson.pmf(states - states[-1] + 1, 0.3))
    assert [rest] == as_shown([poisson.sf(1, 0.3)])


def test_symbols_need_values():
    with pytest.raises(markov.InvalidArgumentError, match=r"values=\{'p': \.\.\.\}"):
        gallery.umbrella(sympy.Symbol("p")).to_html()


def test_the_command_saves_a_page_and_spares_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["show", str(ROOT / "examples" / "weather.csv"), "--start", "rain"]
    assert [CliRunner().invoke(main, words).exit_code for _ in range(2)] == [0, 0]
    assert '"start":1' in Path("weather.html").read_text(encoding="utf-8")
    Path("weather.html").write_text("mine")
    assert "not such a page" in CliRunner().invoke(main, words).stderr


def test_the_manuals_page_has_todays_script_and_style():
    page = (ROOT / "docs" / "umbrella.html").read_text(encoding="utf-8")
    assert all(
        (ROOT / "markov/render/page" / name).read_text(encoding="utf-8") in page for name in ("page.js", "page.css")
    )
