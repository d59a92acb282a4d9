"""What the pictures show, read back from the figure and from the files."""

import math
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from sdeverify import SpecError, check, load
from sdeverify.report import plot, plot_style
from sdeverify.report.plot_plane import choose_axes
from sdeverify.simulation.samples import sample_paths

RUIN = {
    "variables": ["x"],
    "drift": -2,
    "diffusion": 1,
    "domain": "0 <= x <= 4",
    "initial": "0.8 <= x <= 1",
    "unsafe": "x == 4",
}
PLANAR = {
    "variables": ["x", "y"],
    "drift": [1, 0],
    "diffusion": [[0.1, 0], [0, 0.1]],
    "domain": {"x": [-1, 3], "y": [-0.3, 0.3]},
    "initial": "x^2 + y^2 <= 0.04",
    "unsafe": "x >= 2",
}
SPATIAL = {
    "variables": ["x", "y", "z"],
    "drift": ["-x", "-y", "-z"],
    "diffusion": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "initial": {"x": 0, "y": 0, "z": 0},
    "unsafe": "z >= 1",
    "horizon": 1,
}


def paths_panel(*arguments, **options):
    (panel,), _ = plot.path_panels(*arguments, **options)
    return panel


def render(panels, file_format, title=None):
    return plot.file_of(plot.figure_of(panels, title), file_format)


def drawn(panel):
    figure = Figure()
    axes = figure.subplots()
    with np.errstate(all="ignore"):
        panel(axes)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255

    def colour_at(*point):
        column, row = axes.transData.transform(point).astype(int)
        return tuple(pixels[row, column])

    return axes, colour_at


def svg_texts(content):
    return [each.text for each in ElementTree.fromstring(content).iter("{http://www.w3.org/2000/svg}text")]


def test_each_set_is_painted_where_it_is():
    _, colour_at = drawn(paths_panel(load(PLANAR), None, paths=3))
    assert colour_at(2.1, 0.25) == pytest.approx(to_rgb(plot_style.PALE_RED), abs=0.01)
    assert colour_at(1, 0.33) == pytest.approx(to_rgb(plot_style.GREY), abs=0.01)
    assert colour_at(-0.6, 0) == (1, 1, 1)
    _, colour_at = drawn(paths_panel(load(PLANAR), None, paths=0))
    assert colour_at(0, 0) == pytest.approx(to_rgb(plot_style.PALE_GREEN), abs=0.01)


@pytest.mark.parametrize("unsafe", ["x == 3", "3 <= x <= 3.00001"])
def test_a_set_thinner_than_the_grid_still_shows(unsafe):
    axes, colour_at = drawn(paths_panel(load({**RUIN, "unsafe": unsafe}), None, paths=0))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("t", "x")
    assert colour_at(axes.get_xlim()[1] / 2, 3) == pytest.approx(to_rgb(plot_style.RED), abs=0.05)


def test_a_goal_and_a_set_that_moves_along_a_curve():
    keys = {"unsafe": "x <= -1 - sin(t)", "goal": "x >= 1 and x <= 1.5", "horizon": 3, "initial": "x == 0"}
    _, colour_at = drawn(paths_panel(load({"variables": ["x"], "drift": 0, **keys}), None, paths=0))
    assert colour_at(0.02, -1.1) == pytest.approx(to_rgb(plot_style.PALE_RED), abs=0.01)
    assert colour_at(1.5, -1.1) == (1, 1, 1)
    assert colour_at(1.5, 1.1) == pytest.approx(to_rgb(plot_style.PALE_BLUE), abs=0.01)


def test_paths_that_tangle_are_drawn_against_time_in_a_band_of_the_right_width():
    keys = {"variables": ["x", "y"], "drift": ["-x", "-y"], "diffusion": [[1, 0], [0, 1]], "horizon": 6}
    axes, _ = drawn(paths_panel(load({**keys, "initial": {"x": 0, "y": 0}, "unsafe": "y >= 3"}), None))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("t", "y")
    (band,) = [each for each in axes.collections if each.get_zorder() == plot_style.SPREAD]
    time, edge = band.get_paths()[0].vertices.T
    assert np.abs(edge[time > 2]).mean() == pytest.approx(1.645 / math.sqrt(2), rel=0.1)


def test_paths_start_in_the_initial_set_and_stop_when_they_fail():
    paths = sample_paths(load({**PLANAR, "domain": "x <= 3"}), 10, 0, None).paths
    assert [path.hit for path in paths] == [True] * 10
    for x, y, time in (path.points for path in paths):
        assert math.hypot(x[0], y[0]) <= 0.2 + 1e-9 and time[0] == 0
        assert x[:-1].max() < 2 and x[-1] == pytest.approx(2, abs=0.03)


@pytest.mark.slow
def test_a_proved_barrier_is_drawn_and_steers_some_rare_failures():
    problem = load(RUIN)
    axes, colour_at = drawn(paths_panel(problem, check(problem, threshold=1e-4), paths=2))
    assert "paths steered to fail" in [text.get_text() for text in axes.get_legend().get_texts()]
    assert "barrier" in axes.figure.axes[1].get_ylabel()
    late = 0.97 * axes.get_xlim()[1]
    assert colour_at(late, 3.8)[0] > colour_at(late, 0.2)[0]  # redder towards the unsafe set


def test_axes_above_two_states():
    problem = load(SPATIAL)
    assert choose_axes(problem, None) == (0, 2)
    axes, _ = drawn(paths_panel(problem, None, ["t", "z"], paths=3))
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_xlim()) == ("t", "z", (0, 1))
    assert axes.get_title("left") == ""
    axes, _ = drawn(paths_panel(load({**SPATIAL, "unsafe": "x + z >= 1"}), None, ["t", "z"], paths=3))
    assert "cut at x=" in axes.get_title("left")


@pytest.mark.parametrize(("names", "cause"), [(["x"], "two different"), (["x", "zz"], "did you mean `z`")])
def test_bad_axes_are_named(names, cause):
    with pytest.raises(SpecError, match=cause):
        choose_axes(load(SPATIAL), names)


def test_the_trade_off_chart_marks_its_best_split():
    times, finite, tail = (1, 2, 4), (0.01, 0.1, 0.2), (0.5, 0.05, 0.001)
    chart = SimpleNamespace(
        split_times=times, finite=finite, tail=tail, total=(0.51, 0.15, 0.201), static=0.3
    )
    texts = svg_texts(render([plot.trade_off_panel(chart)], "svg"))
    assert {"total: at best 0.15, at T = 2", "static bound at this degree: 0.3", "0.1"} <= set(texts)


def test_a_specs_text_stays_text():
    name = r"$5 to $\bad{ <b>&amp; 温度"
    problem = load({**RUIN, "name": name + "\x1b"})
    content = render([paths_panel(problem, None, paths=0)], "svg", plot.title_of(problem, None))
    assert any(text.startswith(name) for text in svg_texts(content))


@pytest.mark.parametrize(("file_format", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_the_same_seed_gives_the_same_file(file_format, start):
    first, second = (render([paths_panel(load(SPATIAL), None, paths=2)], file_format) for _ in "12")
    assert first.startswith(start) and first == second
