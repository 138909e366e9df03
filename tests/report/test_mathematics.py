import pytest
import sympy as sp

from epicontrol.report.mathematics import as_text, latex_pieces, number_text, summary

beta, mu, S, I, R0, z = sp.symbols("beta mu S I R0 z")


@pytest.mark.parametrize(
    ("expression", "text", "latex"),
    [
        (I * S * beta, "beta*S*I", r"{\beta}\,S\,I"),
        (mu * (R0 - 1) / beta, "mu*(R0 - 1)/beta", r"\frac{{\mu}\,(R_{0} - 1)}{{\beta}}"),
        (-(beta + mu) / (2 * S), "-(beta + mu)/(2*S)", r"-\frac{{\beta} + {\mu}}{2\,S}"),
        (sp.Rational(714, 10000) * I, "0.0714*I", r"0.0714\,I"),
        (z + beta * (-S - mu), "z - beta*(S + mu)", r"z - {\beta}\,(S + {\mu})"),
        (mu * z + beta + z**2, "z^2 + mu*z + beta", r"z^{2} + {\mu}\,z + {\beta}"),
        (sp.Symbol("critical"), "critical", r"\mathrm{critical}"),
        (
            sp.Poly(z**2 + (mu + S) * z - mu, z),
            "z^2 + (S + mu)*z - mu",
            r"z^{2} {} + (S + {\mu})\,z {}-{\mu}",
        ),
    ],
)
def test_expressions_read_as_written(expression, text, latex):
    assert (as_text(expression), " ".join(latex_pieces(expression))) == (text, latex)


def test_long_sums_break_and_huge_ones_are_summarized():
    assert len(latex_pieces(sp.expand((beta + mu + S) ** 6))) == 28
    assert "1,326 terms" in summary(sp.expand((beta + mu + S) ** 50))


def test_numbers():
    assert list(map(number_text, [-0.0, 1.5e-9, 4207714.2, 2e20, 1 / 3])) == [
        "0",
        "1.5e-9",
        "4,207,714",
        "2e20",
        "0.333333",
    ]
