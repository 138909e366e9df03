"""Seeded random models: no proof is contradicted by sampled eigenvalues, and every counterexample is real."""

import pytest

import epicontrol as ec
from tests.proof.random_models import check_verdict, random_model


@pytest.mark.parametrize(("size", "seeds"), [(2, range(3)), (3, (0, 1, 3, 4)), (4, (0, 2, 4)), (5, (1, 4))])
def test_verdicts_agree_with_floating_point(size, seeds):
    for equilibrium in ("disease_free", "endemic"):
        proofs = [ec.prove(random_model(size, seed), equilibrium, time_limit=900) for seed in seeds]
        assert "undecided" not in {proof.verdict for proof in proofs}
        assert sum(check_verdict(proof, samples=6) for proof in proofs) >= len(proofs)
