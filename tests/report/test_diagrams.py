import io
import itertools

import control as ct
import numpy as np
import pytest
import sympy as sp
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

import epicontrol as ec
from epicontrol.report.diagrams.transfers import arrows_of
from tests.report.diagram_models import SHAPES, chain, model

s = ct.tf("s")
MODELS = SHAPES | {name: ec.load(name) for name in ("sirs", "sir_vital", "saird", "sairs")}
HOSTILE = r"<script> $\bad$ \input{x} 5%_"


def drawn(result, *kind):
    figure = Figure(figsize=(8, 6))
    ax = result.plot(*kind, ax=figure.subplots())
    FigureCanvasAgg(figure).draw()
    return ax


def texts(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("name", MODELS)
def test_the_arrows_add_up_to_the_equations(name):
    rest = dict(MODELS[name].equations)
    for source, target, rate, produced in arrows_of(MODELS[name]):
        if target:
            rest[target] -= MODELS[name].expression(rate)
        if source and not produced:
            rest[source] += MODELS[name].expression(rate)
    assert set(map(sp.cancel, rest.values())) == {0}


@pytest.mark.parametrize(
    ("name", "ends", "rate", "produced"),
    [
        ("births", (None, "S"), "N*mu", False),
        ("births", ("S", "I"), "I*S*beta/N", False),
        ("births", ("I", None), "I*(d + mu)", False),
        ("cholera", ("I", "B"), "I*xi", True),
        ("cholera", ("R", "B"), "R*zeta", True),
        ("hospital", ("E", "A"), "E*sigma*(1 - p)", False),
        ("hospital", ("S", "E"), "S*force", False),
    ],
)
def test_terms_pair_up_as_a_reader_would_have_them(name, ends, rate, produced):
    found = {arrow[:2]: (str(arrow.rate), arrow.produced) for arrow in arrows_of(MODELS[name])}
    assert found[ends] == (rate, produced)


def test_shedding_is_no_transfer_however_slow():
    assert any(arrow.produced for arrow in arrows_of(SHAPES["cholera"].with_parameters(xi=1e-3, zeta=1e-3)))


@pytest.mark.parametrize("name", MODELS)
def test_no_label_is_covered_and_no_arrow_crosses_a_box(name):
    ax = drawn(MODELS[name])
    labels = [text.get_window_extent().padded(-2) for text in ax.texts]
    boxes = [patch.get_window_extent() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    points = ax.transData.transform(np.vstack([line.get_xydata() for line in ax.lines]))
    assert len(boxes) == len(MODELS[name].states)
    assert len(labels) >= len(boxes) + len(arrows_of(MODELS[name]))
    assert not any(a.overlaps(b) for a, b in itertools.combinations(labels, 2))
    assert not any(box.count_contains(points) for box in (*boxes, *labels))


def test_hosts_and_vectors_read_from_left_to_right():
    places = dict(zip(SHAPES["host_vector"].states, drawn(SHAPES["host_vector"]).texts, strict=False))
    (hx, hy), (vx, vy) = (np.array([places[f"{c}_{k}"].get_position() for c in "SEI"]).T for k in "hv")
    assert list(hx) == sorted(set(hx)) == list(vx)
    assert len(set(hy)) == len(set(vy)) == 1
    assert hy[0] > vy[0]


def test_large_models():
    assert len(drawn(chain(20)).collections[0].get_offsets()) == 21
    ages = ec.stratify(ec.load("sir"), ["young", "old"], contacts=[[2, 1], [1, 2]], shares=[0.5, 0.5])
    assert texts(drawn(ages)) == ["$S$", "$I$", "$R$"]


def test_unusual_names_and_functions_are_drawn():
    odd = model({"x__1": "-k_*x__1", "y_": "k_*x__1"}, "")
    assert {"x__1", "y_"} <= set(texts(drawn(odd)))
    rate = "if_else(t > 3, 1, 2)*min(S, 1)*abs(I)*step(t - 1)"
    assert len(texts(drawn(ec.Model.from_flows([f"S -> I: {rate}"], initial={"S": 1, "I": 1})))) >= 3


def test_the_block_diagram_has_what_the_loop_has():
    named = ec.Model.from_dict(ec.load("sir_vital").to_dict() | {"name": HOSTILE})
    loop = ec.Loop(named, -2, input="mask", output="i", setpoint=0.04, delay=1)
    ax = drawn(loop.run(5), "diagram")
    assert {"set-point", "mask", "i", "0 to 0.95", "delay 1", HOSTILE.replace("$", r"\$")} <= set(texts(ax))
    ax.figure.savefig(io.BytesIO(), format="svg")


@pytest.mark.parametrize("place", [Figure.subplots, lambda figure: figure.add_axes((0.2, 0.2, 0.6, 0.6))])
def test_bode_is_stacked_with_its_margins(place):
    ax = place(Figure())
    room = ax.get_position().padded(1e-9)
    margins = ec.margins(2 / (s * (s + 1) * (s + 2)))
    assert margins.plot("bode", ax=ax) is margins.plot("bode", ax=ax) is ax
    upper, lower = ax.figure.axes
    assert room.y0 <= lower.get_position().y0 < lower.get_position().y1 < upper.get_position().y0 < room.y1
    gain, phase = (
        next(x for x in half.lines if "margin" in x.get_label()).get_xydata() for half in (upper, lower)
    )
    assert gain == pytest.approx(np.array([[2**0.5, 0], [2**0.5, -20 * np.log10(3)]]))
    _, degrees, _, crossover = ct.margin(2 / (s * (s + 1) * (s + 2)))
    assert phase == pytest.approx(np.array([[crossover, -180], [crossover, degrees - 180]]))


def test_the_root_locus_shades_the_specification_and_zooms():
    spec = ec.Spec(overshoot=100 * np.exp(-np.pi), settling_time=4, rise_time=1.5)  # 45°, decay 1, radius 1.2
    ax = drawn(ec.assess(1 / (s * (s + 0.1)), 30 * (s + 0.5) / (s + 12), spec), "root_locus")
    (region,) = (patch.get_path() for patch in ax.patches if patch.get_label() == "specification")
    inside = region.contains_points([(-2, 1.9), (-1.25, 0), (-2, 2.1), (-1.15, 0), (-0.95, 0.9), (2, 0)])
    assert inside.tolist() == [True, True, False, False, False, False]
    (zoom,) = ax.child_axes
    assert ax.get_xlim()[0] / 3 < zoom.get_xlim()[0] < -0.5
    plain = drawn(ec.assess(1 / ((s + 1) * (s + 2)), 1), "root_locus")
    assert not plain.child_axes
    assert "specification" not in [patch.get_label() for patch in plain.patches]
