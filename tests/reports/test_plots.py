import pytest
from matplotlib.figure import Figure

from irs_torch.registry import SOLVERS
from irs_torch.reports.plots import Curve, plot_curves
from irs_torch.reports.styles import STYLES, styles_for

STYLED = [name for name in SOLVERS if name in STYLES]
X = [0, 1, 2]
CURVES = [
    Curve("lbfgs", X, [10, 30, 50]),
    Curve("_mine", X, [10.5, 29, 49.5]),
    Curve("random", X, [5, 20, 40]),
]


@pytest.fixture
def draw(tmp_path, monkeypatch):
    figures, save = [], Figure.savefig

    def keep(figure, *args, **kwargs):
        figures.append(figure)
        save(figure, *args, **kwargs)

    def draw(curves, **options):
        plot_curves(tmp_path / "plot.pdf", curves, xlabel="x", **options)
        return figures[-1]

    monkeypatch.setattr(Figure, "savefig", keep)
    return draw


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_gaps_get_a_panel_in_the_same_colours(draw, tmp_path):
    figure = draw(CURVES, gaps=[Curve("lbfgs", X, [-0.5, 0, 0]), Curve("_mine", X, [0, -1, -0.5])])
    top, bottom = figure.axes
    assert [list(line.get_ydata()) for line in bottom.lines] == [[-0.5, 0, 0], [0, -1, -0.5]]
    assert [line.get_color() for line in bottom.lines] == [x.get_color() for x in top.lines[:2]]
    assert legend(figure) == ["lbfgs", "_mine", "random"]
    assert b"Type3" not in (tmp_path / "plot.pdf").read_bytes()


def test_a_distant_level_is_given_as_a_number(draw):
    figure = draw([Curve("ao", X, [50, 54, 55]), Curve("near", (), [47]), Curve("far", (), [20])])
    assert figure.axes[0].get_ylim()[0] == pytest.approx(47, abs=1)
    assert legend(figure) == ["ao", "near", "far: 20,\nbelow the plot"]


def test_every_solver_has_its_own_marker():
    assert len({STYLES[name].marker for name in STYLED}) == len(STYLED)
    assert len({style.marker for style in styles_for(SOLVERS).values()}) == len(SOLVERS)


def test_users_methods_keep_their_style_and_differ_from_one_another():
    assert styles_for(["mine"])["mine"] == styles_for([*STYLED, "mine"])["mine"]
    colours, markers = zip(*styles_for("abcde").values(), strict=True)
    assert len(set(colours)) == len(set(markers)) == 5


def test_long_labels_and_titles_stay_clear_of_the_plot(draw):
    curves = [Curve(f"{n} {'a long label ' * 7}", X, [n, n, n]) for n in range(8)]
    figure = draw(curves, title="a long title " * 10)
    figure.draw_without_rendering()
    plot, key = figure.axes[0].bbox, figure.legends[0].get_window_extent()
    assert plot.width > 0.5 * figure.bbox.width
    assert not plot.overlaps(key)
    for box in (key, figure.texts[0].get_window_extent()):
        assert figure.bbox.count_contains(box.corners()) == 4


def test_the_gap_panel_has_bands_and_names_what_it_lacks(draw):
    curves = [curve._replace(half_width=[1, 1, 1]) for curve in CURVES]
    gaps = [Curve("lbfgs", X, [-0.01] * 3, [0.002] * 3), Curve("_mine", X, [-9] * 3)]
    panel = draw(curves, gaps=gaps).axes[1]
    (band,) = panel.collections
    assert band.get_paths()[0].vertices[:, 1].min() == pytest.approx(-0.012)
    assert panel.get_ylim()[0] < -9
    assert panel.get_title("left").splitlines() == [
        "Only in the panel above: random",
        "No paired interval at some points: _mine",
    ]


def test_times_out_of_order_get_bars_in_place_of_a_band(draw):
    (bars,) = draw([Curve("ao", [1, 3, 2], [5, 6, 7], [0.5] * 3)]).axes[0].collections
    assert bars.get_segments()[2].tolist() == [[2, 6.5], [2, 7.5]]


@pytest.mark.parametrize(
    "methods",
    [["unfolded"] * 2, ["unfolded", "general-v2-k10", "multi-user-k20"], list(map(str, range(27)))],
)
def test_no_two_curves_share_a_colour(draw, methods):
    curves = [Curve(f"curve {n}", X, [n, 1, 2], method=name) for n, name in enumerate(methods)]
    top, bottom = draw(curves, gaps=curves[1:]).axes
    colours = [line.get_color() for line in top.lines]
    assert len(set(colours)) == len(methods)
    assert [line.get_color() for line in bottom.lines] == colours[1:]


def test_a_method_keeps_its_colour_where_the_lines_differ(draw):
    lines = [("variant", "-"), ("ao", "-"), ("dotted", ":")]
    curves = [Curve(label, X, [0, 1, 2], method="ao", linestyle=line) for label, line in lines]
    variant, plain, dotted = (line.get_color() for line in draw(curves).axes[0].lines)
    assert variant != plain == dotted == STYLES["ao"].color
