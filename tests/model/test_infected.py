import pytest

import epicontrol as ec
from epicontrol.model.loading import catalogue_names


def unnamed(text):
    return ec.Model.from_latex(text, infected=())


@pytest.mark.parametrize("name", catalogue_names())
def test_the_catalogue_s_infected_are_found(name):
    model = ec.load(name)
    assert model.with_infected(()).with_infected().infected == model.infected


@pytest.mark.parametrize(
    ("text", "infected"),
    [
        ("x' = b x (1 - x) - g x", "x"),
        ("S' = rS(1 - S/K) - bSI, I' = bSI - mI", "I"),
        ("S' = a - S(1 - e^{-bI}), I' = S(1 - e^{-bI}) - mI", "I"),
        ("T' = s - dT - bTV, I' = bTV - aI - pIZ, V' = kI - cV - bTV, Z' = qIZ - hZ", "I V"),
        ("S' = a - bSB/(K + B) - mS, I' = bSB/(K + B) - (m + g)I, R' = gI - mR, B' = xI - dB", "I B"),
        ("S' = a - bSI - cSJ, I' = bSI - mI, J' = cSJ - nJ", "I J"),
        ("S' = a - bSI - cSM + wA, A' = cSM - wA, I' = bSI - mI, M' = kI - hM", "I"),
        ("S' = rS - bSI - aSP, I' = bSI - mI - cIP, P' = kaSP + kcIP - dP", "I"),
        ("S' = -bSI, I' = bSI - (g + q)I, Q' = qI - hQ, R' = gI + hQ", "I Q"),
        ("S' = a - bSI - mS, I' = bSI - (m + k)I, A' = kI - (m + d)A", "I A"),
        ("S' = -bSI + wR, I' = bSI + cRI - gI, R' = gI - cRI - wR, C' = bSI", "I"),
        ("D' = -bDI, I' = bDI - mI, S' = -cSI - qSI + wQ, Q' = qSI - wQ, E' = cSI - kE, R' = kE", "I E"),
        ("x' = a y (1 - x) - r x, y' = b x (1 - y) - m y", "x y"),
    ],
)
def test_the_infected_are_told_from_predators_pathogens_and_the_recovered(text, infected):
    assert unnamed(text).with_infected().infected == tuple(infected.split())


def test_what_is_not_clear_lists_the_candidates():
    predators = ec.Model.from_latex("x' = ax - bxy, y' = cxy - dy")
    assert predators.infected == ()
    assert "candidates are (y)" in " ".join(str(predators).split())
    with pytest.raises(ec.InputError, match=r"candidates are \(y\)"):
        predators.with_infected()
    with pytest.raises(ec.InputError, match="No term reads as transmission"):
        unnamed("x' = -x").with_infected()


def test_equations_that_name_none_stay_a_plain_system_and_r0_suggests_them():
    model = ec.Model.from_equations({"S": "-S*I", "I": "S*I - I/2"}, initial={"S": -1, "I": 0})
    assert model.infected == ()
    for work in (ec.reproduction_number, lambda model: ec.prove(model, "endemic")):
        with pytest.raises(ec.InputError, match="suggest I"):
            work(model)


def test_an_inference_is_always_said(tmp_path):
    named = ec.load("seir")
    model = ec.load(named.with_infected().save(tmp_path / "seir.toml"))
    report = ec.Report("R0").add(ec.equilibria(model)).save(tmp_path / "report.md")
    for text in (str(model), str(ec.reproduction_number(model)), report.read_text()):
        assert "were not given" in " ".join(text.split())
    assert "not given" not in str(named) + str(model.with_infected(["I"]))
