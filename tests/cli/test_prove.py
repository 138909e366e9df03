"""The commands prove and verify, and how their results read."""

import json
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import epicontrol as ec
from tests.cases import CASES
from tests.proof.models import FORWARD, SHARE, build

SAMPLE = Path(__file__).parents[1] / "samples" / "certificate.json"
SLOW = ("--time-limit", 900)


def flat(text):
    return " ".join(str(text).split())


def test_a_proof_is_written_and_verified_and_an_edit_is_rejected(cli, tmp_path):
    path = tmp_path / "seir.json"
    done = cli("prove", "seir", "endemic", "--assume", "u >= 0", "--certificate", path, *SLOW)
    assert done.status == 0
    assert "Proved: Every endemic equilibrium (E > 0, I > 0)" in done.out
    assert "0 <= u <= 1" in done.out
    checked = cli("verify", path, *SLOW)
    assert (checked.status, "Confirmed" in checked.out) == (0, True)
    assert "beta*S*I" in checked.out  # a sceptic must see which equations it is about
    path.write_text(path.read_text().replace('"I": "E*sigma', '"I": "2*E*sigma'))
    rejected = cli("verify", path, "--json", *SLOW)
    assert (rejected.status, rejected.json["verdict"]) == (1, "rejected")
    assert "Rejected" in cli("verify", path, *SLOW).out


def test_both_statements_are_decided_by_default(cli):
    done = cli("prove", "sis", "--json", *SLOW)
    assert done.status == 0
    assert {name: part["verdict"] for name, part in done.json.items()} == {
        "disease_free": "proved",
        "endemic": "proved",
    }


def test_a_refutation_exits_with_1_and_writes_no_certificate(cli, tmp_path):
    path = CASES["sis_vaccination"].model().save(tmp_path / "model.toml")
    done = cli("prove", path, "endemic", "--json", "--certificate", tmp_path / "c.json", *SLOW)
    assert done.status == 1
    assert done.json["counterexample"]["eigenvalue"][0] > 0
    assert not (tmp_path / "c.json").exists()
    assert "unstable, with the eigenvalue" in flat(cli("prove", path, *SLOW).out)


def test_undecided_exits_with_3_and_shows_what_is_left(cli):
    done = cli("prove", "si", "disease-free", *SLOW)
    assert done.status == 3
    assert "minor 1 of V[I] is positive" in flat(done.out)


def test_a_global_proof_has_a_certificate_too(cli, tmp_path):
    path = tmp_path / "global.json"
    assert cli("prove", "seir", "endemic", "--global", "--certificate", path, *SLOW).status == 0
    checked = cli("verify", path, *SLOW)
    assert (checked.status, "Confirmed" in checked.out) == (0, True)


@pytest.mark.parametrize(("r0", "status"), [("beta/gamma", 0), ("gamma/beta", 1)])
def test_a_claims_file_goes_to_the_claims_checker(cli, tmp_path, r0, status):
    (tmp_path / "claims.toml").write_text(
        f'format = 1\nmodel = "sis"\n[[claim]]\nkind = "R0"\nvalue = "{r0}"\n'
    )
    assert cli("verify", tmp_path / "claims.toml", *SLOW).status == status


def test_set_fixes_a_value_for_claims_and_is_refused_for_a_certificate(cli, tmp_path):
    path = tmp_path / "claims.toml"
    path.write_text('model = "sis"\nassume = "beta < 9"\n[[claim]]\nkind = "R0"\nvalue = "4*beta"\n')
    assert cli("verify", path, *SLOW).status == 1
    assert cli("verify", path, "--set", "gamma=1/4", *SLOW).status == 0
    assert "Did you mean 'gamma'" in cli("verify", path, "--set", "gama=1").err
    refused = cli("verify", SAMPLE, "--set", "γ=1")
    assert (refused.status, "as it stands" in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("prove", "sis", "endemc"), "Did you mean 'endemic'"),
        (("prove", "sis", "--certificate", "c.json"), "one statement"),
        (("prove", "sis", "endemic", "--function", "I"), "Add --global"),
        (("prove", "sis", "endemic", "--assume", "beta"), "comparison"),
        (("verify", "absent.json"), "no such file"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, words):
    done = cli(*arguments)
    assert (done.status, done.out) == (2, "")
    assert words in done.err


def test_a_report_sets_the_proof_out_and_summarizes_huge_polynomials(tmp_path):
    ends = build("-> S: b; S -> I: (1 - p)*beta*S*I", "I", dying="S I", p=SHARE)
    report = ec.Report("Proofs").add(ec.prove(ends, "disease_free", time_limit=900))
    for model in (
        ec.load("sairs"),
        FORWARD["psychological"](),
        FORWARD["two stages"](),
        build(
            "-> S: b; S -> X: v*S; S -> I: a*S*Y; X -> I: c*X*Y; I -> Y: k*I; Y ->: g*Y", "I Y", dying="S X"
        ),
        CASES["sirws_boosting"].model(),
    ):
        report.add(ec.prove(model, "endemic", time_limit=900))
    text = flat(report.save(tmp_path / "proofs.md").read_text(encoding="utf-8"))
    for words in (
        "Case 1 of 2",
        "Hurwitz determinant 3",
        "terms and degree",
        "changes sign",
        "these weights",
        "Hethcote and Thieme",
        "Counterexample",
    ):
        assert words in text
    assert report.save(tmp_path / "proofs.tex").stat().st_size < 100_000


def test_a_counterexample_plots_its_eigenvalues():
    example = ec.prove(CASES["sirws_boosting"].model(), "endemic", time_limit=900).counterexample
    points = example.plot(ax=Figure().subplots()).collections[0].get_offsets()
    assert [complex(*point) for point in points] == list(example.eigenvalues)
    assert json.loads(json.dumps(example.to_dict()))["parameters"].keys() == example.parameters.keys()
