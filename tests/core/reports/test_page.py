import base64
import html
import io
import json
import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import pytest
import xarray as xr
from matplotlib.animation import FuncAnimation
from PIL import Image

from da_core import EllidaWarning, Experiment, InputError, discovery, report, run, sweep
from da_core.reports import pictures, run_page
from da_core.reports.run_page import _learnt
from tests.core.plots.runs import AWKWARD, drifting, gaps_and_a_spike, swept


def swinging(result, frames=3):
    """A swinging line."""
    figure, ax = plt.subplots(figsize=(2, 1))
    (line,) = ax.plot([0, 1], [0, 1])
    return FuncAnimation(
        figure, lambda i: line.set_ydata([0, i / 3]), frames, cache_frame_data=False
    )


def broken(result):
    """A broken figure."""
    plt.figure()
    raise KeyError("<b>lost</b>")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    result = drifting(edit=gaps_and_a_spike, twin=True, reject=5)
    result = result.assign(rank_x=result["replaced"] + 2).assign_coords(sensor=AWKWARD)
    settings = json.dumps({"model": {AWKWARD[1]: '"><img src=x>'}})
    result = result.assign_attrs(name=AWKWARD[1], experiment=settings, readings="{{ 7 * 7 }}.csv")
    figures = {"a.broken": broken, "a.swing": swinging, "a.absent": lambda result: None}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(discovery, "figures_for", lambda result: figures)
        with pytest.warns(EllidaWarning, match="broken figure"):
            return report(result, tmp_path_factory.mktemp("report") / "run.html")


def test_the_page_has_every_part(page):
    text = page.read_text("utf-8")
    assert re.findall("<h2>(.*)</h2>", text) == [
        *("Pictures", "Estimates", "Readings", "Innovations", "Spread and ranks"),
        *("Missing and rejected", "Numbers", "Settings"),
    ]
    assert "10 missing, 1 rejected" in text
    assert text.count("<figure>") == 10


def test_members_that_are_laid_out_get_no_rank_histogram():
    result = drifting(twin=True)
    laid_out = result.assign(model_runs=result["replaced"])
    pictured = [len(list(run_page._spread_and_ranks(each))) for each in (result, laid_out)]
    assert pictured == [2, 1]


def test_the_page_refers_to_nothing_outside_itself(page):
    links = re.findall(r'(?:src|href)="([^"]*)"', page.read_text("utf-8"))
    assert len(links) > 10
    assert all(link.startswith(("data:", "#")) for link in links)


def test_a_users_text_stays_text(page):
    text = page.read_text("utf-8")
    assert not re.search("<script|<img src=x|<b>", text)
    for words in (*AWKWARD, "{{ 7 * 7 }}.csv"):
        assert words in html.unescape(text)


def test_a_broken_figure_is_reported_and_the_rest_are_kept(page):
    text = page.read_text("utf-8")
    assert text.count("could not be drawn") == 1
    assert "KeyError" in text
    assert "A swinging line. (a.swing)" in text
    assert "a.absent" not in text


def test_an_animation_has_all_its_frames(page):
    data = re.search(r'class="moving" src="data:image/\w+;base64,([^"]*)', page.read_text("utf-8"))
    assert Image.open(io.BytesIO(base64.b64decode(data[1]))).n_frames == 3


def test_an_endless_animation_is_cut_and_leaves_no_figure_open(monkeypatch):
    monkeypatch.setattr(pictures, "_FRAMES", 4)
    before = plt.get_fignums()
    (picture,) = pictures.picture("Swing.", lambda: swinging(None, frames=None))
    assert picture.moving
    assert "first 4 frames" in picture.caption
    assert plt.get_fignums() == before


# The page runs no script, so a second page opens it in a frame and says what it finds.
INSPECTOR = """<iframe src="run.html" width="380" onload="
  const page = this.contentDocument, all = (query) => [...page.querySelectorAll(query)];
  const shown = () => all('.player img').filter((i) => i.offsetWidth).map((i) => i.className);
  const playing = shown();
  page.querySelector('.player input').click();
  document.body.textContent = JSON.stringify({
    title: page.title, scripts: page.scripts.length, playing, paused: shown(),
    widths: all('img').map((image) => image.naturalWidth),
    sensors: all('#missing-and-rejected td:first-child').map((cell) => cell.textContent),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    requests: this.contentWindow.performance.getEntriesByType('resource').length,
  });
"></iframe>"""


def test_the_page_works_in_a_browser(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("Chromium is not on the PATH")
    (inspector := page.with_name("inspector.html")).write_text(INSPECTOR)
    command = [
        *(browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        *(f"--user-data-dir={tmp_path}", "--allow-file-access-from-files"),
        *("--dump-dom", inspector.as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom.stdout, re.DOTALL)[1]))
    assert seen["title"].startswith(AWKWARD[1])
    assert seen["sensors"] == AWKWARD
    assert (seen["scripts"], seen["requests"], seen["overflow"]) == (0, 0, 0)
    assert len(seen["widths"]) == 10
    assert all(seen["widths"])
    assert (seen["playing"], seen["paused"]) == (["moving"], ["still"])


def test_a_run_that_failed_in_its_first_cycle_has_a_page(tmp_path):
    result = drifting(cycles=0).assign_attrs(status="failed", reason="no start")
    text = report(result, tmp_path / "a.html").read_text("utf-8")
    assert "The run failed before its first cycle ended: no start." in text


def test_a_sweeps_page_names_the_best_setting_and_lists_the_failures(tmp_path):
    runs = swept({("a", 10): [0.1, None, None], ("a", 20): [1, 2, 9], ("b", 20): [3, 4, 5]})
    text = report(runs, tmp_path / "a.html").read_text("utf-8")
    assert (
        "2 of 9 runs failed, and the lowest median rmse is 2, with scheme = a, members = 20" in text
    )
    assert "on 2 of 3 seeds, which could be chance" in text
    assert text.count("it &lt;b&gt;diverged") == 2
    assert text.count("<img") == 2


def test_a_lead_on_six_seeds_of_six_is_not_called_chance(tmp_path):
    runs = swept({("a", 10): [1] * 6, ("b", 10): [2] * 6})
    assert "on 6 of 6 seeds." in report(runs, tmp_path / "a.html").read_text("utf-8")


def test_runs_that_lost_track_are_not_passed_off_as_sound(tmp_path):
    runs = swept({("a", 10): [1, 9]})
    runs.rows[1] |= {"lost_fraction": 0.9, "pressure_error": 2.0}
    text = report(runs, tmp_path / "a.html").read_text("utf-8")
    assert "No run failed but 1 lost track" in text
    assert "The median pressure_error" in text


def test_an_unfinished_sweep_says_so(tmp_path):
    runs = swept({("a", 10): [1]})
    runs.planned = 4
    assert "With 3 runs still to do" in report(runs, tmp_path / "a.html").read_text("utf-8")


def test_a_sweep_of_failures_has_no_winner(tmp_path):
    text = report(swept({("a", 10): [None]}), tmp_path / "a.html").read_text("utf-8")
    assert "Every run failed" in text


def test_a_saved_run_and_a_saved_sweep_are_reported_from_their_paths(tmp_path):
    experiment = Experiment.load("lorenz.l63", {"twin.stop": 3.0, "window": [0, 3]})
    run(experiment, tmp_path / "a.nc").close()
    sweep(experiment, over={"members": [5, 10]}, seeds=2, out=tmp_path / "sweep", workers=1)
    for source, words in [("a.nc", "readings are simulated"), ("sweep", "with members = ")]:
        text = report(tmp_path / source, tmp_path / "a.html").read_text("utf-8")
        assert words in text
        assert "<td>twin.stop</td>" in text
        assert "could not be drawn" not in text


def test_a_wrong_source_or_output_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match="no result"):
        report(tmp_path / "absent.nc", tmp_path / "a.html")
    with pytest.raises(InputError, match="takes a result"):
        report([1, 2], tmp_path / "a.html")
    with pytest.raises(InputError, match=r"End its name with \.html"):
        report(drifting(cycles=1), tmp_path / "result.nc")
    assert not list(tmp_path.iterdir())


def test_a_few_values_of_the_state_are_listed_in_its_order():
    result = xr.Dataset({"value": (("time", "state"), [[235.0, 0.5]])})
    assert _learnt(result)[0].rows == [("value", "235, 0.5")]
