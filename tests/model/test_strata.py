import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import epicontrol as ec
from epicontrol.model.loading import catalogue_names
from epicontrol.model.strata.contacts import read_contacts

SAMPLES = Path(__file__).parents[1] / "samples"
CONTACTS = np.array([[6, 2, 0.5], [1, 3, 1], [0.2, 1, 2]])
GROUPS = ["young", "adult", "old"]


def typed(infection, **parameters):
    return ec.Model.from_equations(
        {"S": f"Lambda - ({infection}) - mu*S", "I": f"{infection} - (gamma + mu)*I"},
        parameters={"Lambda": 10, "mu": 0.01, "gamma": 0.1, "beta": 0.4, **parameters},
        initial={"S": 990, "I": 10},
        infected=["I"],
        outputs={"incidence": infection, "prevalence": "I/(S + I)"},
    )


MODELS = {name: ec.load(name) for name in catalogue_names()} | {
    "definition": ec.load(SAMPLES / "model-1.toml"),
    "parameter": typed("beta*S*I/N", N=1000),
    "saturated": typed("beta*S*I/1000/(1 + I/50)"),
    "exponential": typed("S*(1 - exp(-beta*I/1000))"),
    "remainder": typed("beta*I*(1 - I/1000)"),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "contacts", [None, CONTACTS / CONTACTS.sum(axis=1, keepdims=True)], ids=["random", "given"]
)
def test_identical_groups_reproduce_the_model(name, contacts):
    model = MODELS[name]
    split = ec.stratify(model, GROUPS, contacts=contacts, shares=[1, 2, 7])
    whole, parts = ec.simulate(model, 60), ec.simulate(split, 60)
    for signal in (*model.states, *model.outputs):
        assert parts[signal] == pytest.approx(whole[signal], rel=1e-7, abs=1e-12)
    assert ec.reproduction_number(split).value == pytest.approx(ec.reproduction_number(model).value, rel=1e-8)


def test_identical_groups_reproduce_the_optimum():
    model = ec.load("sir")
    split = ec.stratify(model, 2)
    whole = ec.OptimalControl(model, cost="I^2 + u^2/2", horizon=60).solve()
    parts = ec.OptimalControl(split, cost="I^2 + (u_1^2 + u_2^2)/4", horizon=60).solve()
    assert parts.cost == pytest.approx(whole.cost, rel=1e-5)


@pytest.mark.parametrize(("infection", "extra"), [("beta*S*I/(S + I)", {}), ("beta*S*I/N", {"N": 1000})])
def test_against_the_equations_written_by_hand(infection, extra):
    size, beta, gamma = np.array([200, 500, 300]), np.array([0.02, 0.05, 0.08]), np.array([0.3, 0.2, 0.1])
    values = {"beta": beta, "gamma": gamma, "Lambda": size / 100} | dict.fromkeys(extra, size)
    starts = {"S": size - [5, 0, 0], "I": [5, 0, 0]}
    model = ec.stratify(
        typed(infection, **extra), GROUPS, contacts=CONTACTS, parameters=values, initial=starts
    )

    def incidence(S, I):
        return beta * S * (CONTACTS @ (I / (size if extra else S + I)))

    def rhs(t, x):
        S, I = x.reshape(2, 3)
        return np.r_[size / 100 - incidence(S, I) - 0.01 * S, incidence(S, I) - (gamma + 0.01) * I]

    end = solve_ivp(rhs, (0, 50), np.r_[starts["S"], starts["I"]], "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    final = ec.simulate(model, 50).final
    assert [final[name] for name in model.states] == pytest.approx(end, rel=1e-8)
    assert final["incidence"] == pytest.approx(incidence(*end.reshape(2, 3)).sum(), rel=1e-8)
    assert final["prevalence_old"] == pytest.approx(end[5] / (end[2] + end[5]), rel=1e-8)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_r0_is_the_spectral_radius_of_the_contacts(seed, size):
    random = np.random.default_rng(seed)
    contacts, gamma, shares = (
        random.random((size, size)),
        random.uniform(0.1, 1, size),
        random.uniform(1, 5, size),
    )
    model = ec.stratify(ec.load("sir"), size, contacts=contacts, shares=shares, parameters={"gamma": gamma})
    expected = np.abs(np.linalg.eigvals(0.5 * contacts / gamma)).max()
    assert ec.reproduction_number(model).value == pytest.approx(expected, rel=1e-9)


def test_infectiousness_belongs_to_the_group_that_infects():
    options = {"contacts": [[0, 1], [0, 0]], "parameters": {"beta": [0, 0.5]}}
    finals = [
        ec.simulate(ec.stratify(ec.load("sir"), 2, infectiousness=names, **options), 10).final["S_1"]
        for names in ([], ["beta"])
    ]
    assert finals[0] == pytest.approx(0.495)
    assert finals[1] == pytest.approx(0.495 * np.exp(-0.5 * 0.01 * 4 * (1 - np.exp(-2.5))))


def test_doses_are_each_groups_own():
    flows = ["S -> I: beta*S*I/N", "S -> R: efficacy*doses"]
    values = {"beta": 0, "N": 100, "efficacy": 0.5}
    model = ec.Model.from_flows(
        flows, initial={"S": 99, "I": 1, "R": 0}, parameters=values, inputs={"doses": (0, 9)}, infected="I"
    )
    final = ec.simulate(ec.stratify(model, 2, shares=[1, 4]), 2, inputs={"doses_1": 3}).final
    assert (final["R_1"], final["R_2"]) == pytest.approx((3, 0))


def test_an_old_name_sets_every_group():
    model = ec.stratify(ec.load("sir"), 2, parameters={"gamma": [1, 2]}, inputs={"u": [(0, 0.1), 0.2]})
    assert model.with_parameters(gamma=5, gamma_2=6).parameters == {"beta": 0.5, "gamma_1": 5, "gamma_2": 6}
    assert (model.ranges["u_1"], model.inputs["u_2"]) == ((0, 0.1), 0.2)
    assert ec.simulate(model, 1, inputs={"u": {0: 0.05}}).final["u_2"] == 0.05


def test_the_format_1_sample_opens_whole_and_saves(tmp_path):
    model = ec.load(SAMPLES / "model-strata-1.toml")
    assert model.initial == pytest.approx({"S_0_19": 0.33, "S_20": 0.66, "I_0_19": 0.01, "I_20": 0})
    assert (list(model.inputs), model.parameters["gamma_20"]) == (["mask"], 0.2)
    assert ec.load(model.save(tmp_path / "m.toml")) == model == pickle.loads(pickle.dumps(model))


def test_a_model_file_finds_its_contacts_beside_it(tmp_path):
    text = (SAMPLES / "model-strata-1.toml").read_text()
    (tmp_path / "model-strata-1.toml").write_text(text.replace("[[6, 2], [1, 3]]", '"c.csv"'))
    (tmp_path / "c.csv").write_text("6,2\n1,3\n")
    assert ec.load(tmp_path / "model-strata-1.toml") == ec.load(SAMPLES / "model-strata-1.toml")


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,4",
        "a,b\r\n1.5,2\r\n3,4\r\n\r\n",
        '"","b","a"\n"b",4,3\n"a",2,1.5\n',
        "\ufeff;a;b\na;1,5;2\nb;3;4\n",
        "V1\tV2\n1.5\t2\n3\t4\n",
        ",0,1\n0,1.5,2\n1,3,4\n",
        "# daily\n1.5  2\n3    4\n",
    ],
)
def test_contact_files(text, tmp_path):
    (tmp_path / "c.csv").write_text(text, "utf-8", newline="")
    assert read_contacts(tmp_path / "c.csv", ["a", "b"]).tolist() == [[1.5, 2], [3, 4]]


def test_a_pandas_table_is_ordered_by_its_labels():
    frame = pd.DataFrame([[4, 3], [2, 1]], index=["b", "a"], columns=["b", "a"])
    assert read_contacts(frame, ["a", "b"]).tolist() == [[1, 2], [3, 4]]


def test_a_larger_matrix_is_not_taken_for_one_with_labels(tmp_path):
    (tmp_path / "c.csv").write_text("1,2,3\n4,5,6\n7,8,9\n")
    with pytest.raises(ec.InputError, match="3 by 3, and there are 2 groups"):
        read_contacts(tmp_path / "c.csv", ["a", "b"])


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"contacts": [[1, 2], [3, -4]]}, "contacts: row 2, column 2"),
        ({"contacts": [[1, 2, 3]]}, "1 by 3"),
        ({"parameters": {"gama": [1, 2]}}, "Did you mean 'gamma'"),
        ({"parameters": {"gamma": [1, 2, 3]}}, "3 values are given for 2 groups"),
        ({"parameters": {"gamma": {"a": 1}}}, "nothing is given for b"),
        ({"shares": [1, 0]}, "a group is empty"),
        ({"groups": ["a", "a!"]}, "does not tell its group apart"),
        ({"groups": 10**9}, "limit"),
    ],
)
def test_errors(options, says):
    with pytest.raises(ec.InputError, match=says):
        ec.stratify(ec.load("sir"), **{"groups": ["a", "b"]} | options)


def test_a_model_without_contacts_is_refused():
    with pytest.raises(ec.InputError, match="no term of the model is a contact"):
        ec.stratify(ec.Model.from_equations({"x": "-x"}), 2)


@pytest.mark.parametrize(
    "options",
    [
        {"initial": {"S": [200, 800]}},
        {"initial": {"S": [199, 796], "I": [1, 4]}},
        {"parameters": {"N": [200, 800]}},
        {"parameters": {"N": [200, 800]}, "initial": {"I": [10, 0]}},
    ],
)
def test_shares_follow_the_sizes_that_are_given(options):
    model = ec.Model.from_flows(
        ["S -> I: beta*S*I/N", "I -> R: I/5"],
        parameters={"beta": 0.5, "N": 1000},
        initial={"S": "N - I", "I": 10, "R": 0},
        infected=["I"],
    )
    assert ec.stratify(model, 2, **options) == ec.stratify(model, 2, shares=[1, 4], **options)


@pytest.mark.parametrize("force", ["beta*I/(S + I)", "beta*I/1000", "beta*I/N"])
def test_a_force_of_infection_is_what_the_group_meets(force):
    model = ec.Model.from_flows(
        ["S -> I: (1 - u)*S*force", "I -> S: I/5"],
        parameters={"beta": 0.5, "N": 1000},
        inputs={"u": (0, 1)},
        initial={"S": 990, "I": 10},
        infected=["I"],
        definitions={"force": force},
        outputs={"prevalence": "I/(S + I)"},
    )
    split = ec.stratify(model, 2, contacts=[[1, 2], [3, 4]], initial={"S": [190, 800], "I": [10, 0]})
    run = ec.simulate(split, 1)
    found = [run[name][0] for name in ("force_1", "force_2", "force", "prevalence_2")]
    assert found == pytest.approx([0.025, 0.075, 0.065, 0])


@pytest.mark.parametrize("death", ["(mu + k*N)", "(mu + N/2)", "k*N"])
def test_crowding_is_no_contact(death):
    model = ec.Model.from_flows(
        ["-> S: N*(1 - N/3)", "S -> I: beta*S*I", f"S ->: {death}*S", f"I ->: {death}*I"],
        parameters={"beta": 2, "mu": 0.1, "k": 0.5},
        initial={"S": 0.9, "I": 0.1},
        infected=["I"],
        definitions={"N": "S + I"},
    )
    # The first group meets nobody, so it is the model without infection.
    final = ec.simulate(ec.stratify(model, 2, contacts=[[0, 0], [5, 5]]), 3).final
    alone = ec.simulate(model.with_parameters(beta=0), 3).final
    assert (2 * final["S_1"], 2 * final["I_1"]) == pytest.approx((alone["S"], alone["I"]), rel=1e-8)


def test_other_sums_and_products_keep_their_meaning():
    model = ec.Model.from_flows(
        ["S -> I: beta*S*(I + W)", "I -> W: v*I"],
        inputs={"beta": 1, "v": 1},
        initial={"S": 0.9, "I": 0.1, "W": 0},
        infected=["I"],
        outputs={"treated": "v*I"},
    )
    run = ec.simulate(ec.stratify(model, 2, initial={"I": [0.1, 0]}), 1)
    assert run["treated_2"] == pytest.approx(run["I_2"])
    assert run.final["I_2"] > 0.01
