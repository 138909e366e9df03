import numpy as np
import pytest

from designs import age_vaccination as design


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("age")
    return design.main(["--out", str(folder)]), (folder / "age_vaccination.html").read_text("utf-8")


def test_each_optimum_beats_every_other_policy(study):
    runs, page = study
    for policy, objective in (("fewest deaths", "deaths"), ("fewest infections", "infections")):
        others = [design.so_far(run, objective)[-1] for name, run in runs.items() if name != policy]
        assert design.so_far(runs[policy], objective)[-1] < 0.95 * min(others)
    assert "contact matrix is synthetic" in page


def test_no_policy_exceeds_the_supply_or_the_uptake(study):
    for run in study[0].values():
        assert run[" + ".join(run.model.inputs)].max() <= design.DOSES * (1 + 1e-6)
        left = np.array([run.final[name] for name in design.named(run.model, "U")])
        assert (left / design.SIZES).min() >= 1 - design.UPTAKE - 1e-5


def test_a_users_own_matrix(tmp_path):
    # With random mixing, the final size without vaccine is the root of z = 1 - exp(-R0 z).
    np.savetxt(tmp_path / "c.csv", np.tile(design.SIZES / 1e5, (16, 1)), delimiter=",")
    model = design.build(tmp_path / "c.csv")
    infected = 1 - design.ec.simulate(model, 2000).final["S"] / design.SIZES.sum()
    assert infected == pytest.approx(1 - 0.999 * np.exp(-design.R0 * infected), rel=1e-3)
