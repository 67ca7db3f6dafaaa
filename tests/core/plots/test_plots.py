import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from da_core import InputError, plots
from tests.core.plots.runs import AWKWARD, drifting, gaps_and_a_spike, noise_result, swept

pytestmark = pytest.mark.filterwarnings("error", "ignore:Glyph")

PLOTS = [
    *(plots.estimates, plots.final_state, plots.readings, plots.innovations, plots.gaps),
    *(plots.innovation_ratio, plots.error_and_spread, plots.ranks, plots.rank_histogram),
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    run = drifting(edit=gaps_and_a_spike, twin=True, reject=5)
    return run.assign(rank_x=("time", np.arange(200) % 3))


def line(ax, label):
    return next(found for found in ax.lines if found.get_label() == label)


def awkward(result):
    return result.assign_coords(
        sensor=AWKWARD, state=AWKWARD[:2], state_units=("state", ["$", "$$"])
    )


def diverged(result):
    blown = {name: result[name] * 1e300 for name in ("mean", "spread", "predicted", "error")}
    return result.assign(**blown, innovation_ratio=result["innovation_ratio"] * np.inf)


CASES = {
    "awkward names": awkward,
    "one cycle": lambda result: awkward(result).isel(time=[50]),
    "no cycles": lambda result: result.isel(time=[]),
    "no sensors": lambda result: result.isel(sensor=[]),
    "diverged": diverged,
    "equal times": lambda result: result.assign_coords(time=np.zeros(200)),
}


@pytest.mark.parametrize("case", CASES)
def test_every_plot_draws_an_odd_result_on_the_given_axes(result, case):
    figure = Figure(figsize=(12, 9), dpi=30)
    for plot, ax in zip(PLOTS, figure.subplots(3, 3).flat, strict=True):
        assert plot(CASES[case](result), ax) is ax
    figure.draw_without_rendering()
    assert not plt.get_fignums()


@pytest.mark.parametrize("sizes", [(100_000, 2, 2), (2, 100_000, 100_000), (1, 100_000, 100_000)])
def test_a_large_result_is_drawn_with_few_points(sizes):
    large = noise_result(*sizes)
    for plot in PLOTS:
        ax = plot(large, Figure().subplots())
        assert all(len(found.get_xdata()) < 3100 for found in ax.lines)
        assert sum(len(path) for found in ax.collections for path in found.get_paths()[:9]) < 20_000


def test_a_long_curve_keeps_its_spike():
    long = noise_result(100_000, 1, 1)
    long["mean"][54_321] = 9
    x, y = line(plots.estimates(long), "estimate").get_data()
    assert (x[y.argmax()], y.max()) == (54_321, 9)


def test_estimates_show_the_mean_the_truth_and_a_90_percent_band(result):
    ax = plots.estimates(result, components=[1])
    np.testing.assert_array_equal(line(ax, "estimate").get_ydata(), result["mean"][:, 1])
    np.testing.assert_array_equal(line(ax, "truth").get_ydata(), result["truth"][:, 1])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(
        (result["mean"] + 1.645 * result["spread"]).values[:, 1].max(), abs=1e-3
    )


def test_the_default_components_are_of_every_kind():
    names = [f"{kind}{i}" for i in range(49) for kind in ("x", "y", "circulation")]
    figure = plots.estimates(noise_result(3, 147, 1).assign_coords(state=names)).figure
    assert {ax.get_title("left")[0] for ax in figure.axes} == {"x", "y", "c"}


def test_a_rejected_spike_is_marked_without_flattening_the_rest(result):
    ax = plots.readings(awkward(result), sensors="_hidden")
    assert line(ax, "rejected, off the scale").get_xdata().tolist() == [51]
    assert ax.get_ylim()[1] < 20


def test_one_gap_in_a_long_run_shows_where_it_is():
    long = noise_result(100_000, 1, 8)
    long["observed"][70_000, 5] = np.nan
    mesh = plots.gaps(long).collections[0]
    ((sensor, cell),) = np.argwhere(mesh.get_array())
    left, right = mesh.get_coordinates()[0, cell : cell + 2, 0]
    assert sensor == 5
    assert left < 70_000 < right


def test_the_rank_histogram_gives_shares():
    shares = plots.rank_histogram(noise_result(2, 1, 1)).patches[0].get_data().values
    np.testing.assert_allclose(shares, np.array([3, 4, 5]) / 12)


def test_a_saved_result_is_drawn_without_loading_it(result, tmp_path):
    result.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as saved:
        for plot in PLOTS:
            plot(saved, Figure().subplots())
        assert not any(saved[name].variable._in_memory for name in ("mean", "truth", "observed"))


def test_plots_change_no_global_setting(result):
    before = dict(mpl.rcParams)
    assert all(plot(result).get_xlabel() for plot in PLOTS[3:])
    assert dict(mpl.rcParams) == before


def test_what_a_result_lacks_is_named(result):
    with pytest.raises(InputError, match="low-rank scheme"):
        plots.ranks(result.drop_vars("rank_x"))
    with pytest.raises(InputError, match='Did you mean "_hidden"'):
        plots.readings(awkward(result), sensors=["hidden"])
    with pytest.raises(InputError, match="load_result"):
        plots.estimates("run.nc")


def test_a_failed_run_counts_as_the_worst_in_a_sweeps_median():
    sweep = swept({("a", 10): [1, None, None], ("a", 20): [1, 2, None], ("$b", 20): [3, 4, 5]})
    ax = plots.sweep_error(sweep)
    np.testing.assert_array_equal(line(ax, "scheme = a").get_xydata(), [[10, np.nan], [20, 2]])
    assert ax.get_xlabel() == "members"
    assert ax.get_xlim()[0] < 10
    by_scheme = plots.sweep_error(sweep, key="scheme")
    by_scheme.figure.draw_without_rendering()
    assert [label.get_text() for label in by_scheme.get_xticklabels()] == ["a", r"\$b"]
    with pytest.raises(InputError, match='Did you mean "rmse"'):
        plots.sweep_error(sweep, metric="rms")


def test_the_last_truth_of_a_large_state_is_read_as_one_row(monkeypatch):
    rows = (("time", "state"), np.arange(600.0).reshape(2, 300))
    result = xr.Dataset({"mean": rows, "spread": rows, "truth": rows}, {"time": [1.0, 2.0]})
    reads, read = [], xr.Variable.__getitem__
    monkeypatch.setattr(xr.Variable, "__getitem__", lambda *key: reads.append(key) or read(*key))
    np.testing.assert_array_equal(line(plots.final_state(result), "truth").get_ydata(), rows[1][-1])
    assert len(reads) < 30
