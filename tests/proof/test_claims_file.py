"""The claims file, as people save it and as they mistype it."""

import contextlib
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epicontrol as ec
from epicontrol.proof.claims.reading import KINDS

SAMPLE = Path(__file__).parents[1] / "samples" / "claims-1.toml"
TEXT = SAMPLE.read_text(encoding="utf-8")
R0 = '[[claim]]\nname = "eq. 1"\nkind = "R0"\nvalue = "beta/gamma"\n'
HEAD = 'model = "sir"\n'


def test_the_format_1_sample_keeps_its_meaning(cli, tmp_path):
    outcome = cli("verify", SAMPLE, "--json", "--report", tmp_path / "errata.html")
    verdicts = {claim["name"]: claim["verdict"] for claim in outcome.json["claims"]}
    assert (outcome.status, verdicts) == (1, {"eq. 3": "confirmed", "eq. 4": "refuted", "eq. 5": "confirmed"})
    assert outcome.json["claims"][1]["witness"]["figures"] == pytest.approx(
        {"claimed I": 1.42, "right I": 0.58}
    )
    assert outcome.json["claims"][2]["assumptions"] == ["α = 0", "I + S = 1"]
    assert "eq. 4" in (tmp_path / "errata.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("(1 - k", "(1 − k").replace(")*I0", ")×I0").replace("μ + α", "µ + α").encode(),
    ],
)
def test_other_savings_read_the_same(data, tmp_path):
    (tmp_path / "c.toml").write_bytes(data)
    assert ec.Claims.load(tmp_path / "c.toml")._claims == ec.Claims.load(SAMPLE)._claims


def test_a_windows_code_page_and_a_model_file_beside_the_claims(tmp_path):
    ec.load("sis").save(tmp_path / "models" / "mine.toml")
    (tmp_path / "c.toml").write_bytes(f"title = 'Viçosa'\nmodel = 'models\\mine.toml'\n{R0}".encode("cp1252"))
    claims = ec.Claims.load(tmp_path / "c.toml")
    assert (claims.title, claims.model, len(claims)) == ("Viçosa", ec.load("sis"), 1)
    assert "beta/gamma" in str(claims)


def test_saving_loses_nothing(tmp_path):
    model = ec.load("seir")
    tables = [
        {"kind": "jacobian", "value": ec.jacobian(model), "assume": {"beta": (1, None), "mu": 0.1}},
        {"kind": "inequality", "value": model.expression("beta") > 0, "name": "sympy"},
    ]
    claims = ec.Claims(model, tables, symbols=["I0"])
    again = ec.Claims.load(claims.save(tmp_path / "c.toml"))
    assert (again._claims, again.model) == (claims._claims, model)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + R0.replace("beta/gamma", "2 beta S"),
            r"claim 1 \('eq. 1'\): value: an operator is missing.*2\*beta",
        ),
        (HEAD + R0.replace("beta/", "β/"), r"unknown name 'β'. Did you mean 'beta'"),
        (HEAD + R0.replace("value", "valeu"), r"claim 1 .*'valeu'. Did you mean 'value'"),
        (HEAD + R0.replace('"R0"', '"eigenvalues"'), "Did you mean 'eigenvalue'"),
        (HEAD + R0.replace('"R0"', '"eigenvalue"'), "at is missing"),
        (HEAD + R0.replace('kind = "R0"\n', ""), "the kind is missing"),
        (HEAD + R0 + 'at = "endemic"', "kind R0 has no at"),
        (HEAD + R0.replace("[[claim]]", "[[claims]]"), "Did you mean 'claim'"),
        (HEAD + R0.replace('"beta/gamma"', "beta/gamma"), "in quotes"),
        (HEAD + R0.replace("beta/gamma", "9^9^9"), "too large"),
        (HEAD + R0.replace("beta/gamma", "__import__('os')"), "not mathematics"),
        (HEAD + R0.replace('"R0"', '"jacobian"'), r"3 row\(s\) of 3"),
        (HEAD + R0.replace('"R0"', '"identity"'), "a comparison is missing"),
        (HEAD + '[definitions]\na = "b"\nb = "a"\n' + R0, "circular"),
        (HEAD + '[definitions]\nN = "1"\n' + R0, "N already has a meaning"),
        (HEAD + '[definitions]\nassume = ["u = 0"]\n' + R0, "Move it above"),
        (HEAD, "there are 0 claims"),
        (R0, "no model is named"),
        ('model = "sier"\n' + R0, "Did you mean 'seir'|Did you mean 'sir'"),
        ("format = 2\n" + HEAD + R0, "upgrade"),
        ("[states]\nS = 1", "this is a model file"),
        (HEAD + R0 + 'assume = "I > 0"', r"claim 1 \('eq. 1'\): assume: .* holds I"),
        (HEAD + R0 + 'assume = ["beta < 1", "beta > 2"]', "no parameter values were found"),
    ],
)
def test_a_mistake_gets_the_file_the_cause_and_a_remedy(text, message, tmp_path):
    (tmp_path / "paper.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ec.InputError, match=message) as caught:
        ec.verify(tmp_path / "paper.toml")
    assert "paper.toml" in caught.value.where
    assert caught.value.remedy


def test_models_that_a_claim_cannot_be_about():
    with pytest.raises(ec.InputError, match="fractional"):
        ec.Claims(ec.fractional(ec.load("sis"), 0.9), [{"kind": "solution", "value": {"I": "exp(t)"}}])
    large = ec.Model.from_equations({f"x{n}": f"-x{n}" for n in range(41)})
    with pytest.raises(ec.InputError, match="limited to 40"):
        ec.Claims(large, [{"kind": "identity", "value": "x1 = x1"}])


WORDS = st.sampled_from(
    ["S", "I", "β", "k", "R0", "z", "endemic", "disease_free", "I < 1", "β = 1", "1/0", "", *KINDS]
)
VALUES = st.recursive(
    WORDS | st.integers(-1, 3) | st.floats() | st.booleans() | st.dates() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=5,
)
KEYS = sorted({"kind", "name", "value", "assume", "definitions"}.union(*(a + b for a, b in KINDS.values())))


@settings(max_examples=300, deadline=None)
@given(
    st.sampled_from(list(KINDS)), st.sampled_from(KEYS), VALUES, st.sampled_from([None, *tomllib.loads(TEXT)])
)
def test_any_value_anywhere_is_read_or_gets_our_error(kind, key, value, top):
    needed = {"at": "endemic", "variable": "z", "parameter": "β", "cost": "I", "function": "I"}
    claim = {"kind": kind, "value": "k", **{name: needed[name] for name in KINDS[kind][0]}, key: value}
    document = tomllib.loads(TEXT) | {"claim": [claim]} | ({top: value} if top else {})
    with contextlib.suppress(ec.InputError):
        assert len(ec.Claims.from_dict(document)) >= 1
