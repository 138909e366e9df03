import random
from pathlib import Path

import pytest
import sympy as sp

import epicontrol as ec
from epicontrol.model.grammar import parse

PAPER = Path(__file__).parents[1] / "samples" / "paper.tex"
SIR = {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"}
read = ec.Model.from_latex


def assert_reads(model, equations):
    assert model.states == tuple(equations)
    for state, text in equations.items():
        wanted = parse(text, {"t", *model.states, *model.parameters, *model.inputs})
        assert model.equations[state] == wanted or sp.cancel(model.equations[state] - wanted) == 0


def right_side(latex, **options):
    return read(rf"\[ S' = -S, \quad I' = {latex} \]", infected=(), **options)


@pytest.mark.parametrize(
    "text",
    [
        r"S' = -\beta SI, I' = \beta SI - \gamma I.",
        "S'(t) = -\\beta S(t)I(t)\nI'(t) = \\beta S(t) I(t)\n  - \\gamma I(t)",
        "dS/dt = −βSI\ndI/dt = βSI − γI",
        r"\begin{eqnarray*} \dot S &=& -\beta SI \nonumber\\ \dot{I} &=& \beta SI-\gamma I \end{eqnarray*}",
        r"\begin{align} \dot S &= -\beta SI & \dot I &= \beta SI - \gamma I \tag{2} \end{align}",
        r"$$\begin{cases} S^{\prime} = -\beta SI, & t > 0,\\ I^\prime = \beta SI-\gamma I \end{cases}$$",
        r"\[\left\{ {\begin{array}{*{20}{l}} {\frac{{dS}}{{dt}} = - \beta SI}\\"
        r"{\frac{{dI}}{{dt}} = \beta SI - \gamma I} \end{array}} \right.\]",
        r"\begin{gather} {dS \over dt} = -\beta SI \qquad (1a) \\ {{\rm d}I \over {\rm d}t} = \beta SI - \\"
        r"\gamma I \qquad (1b) \end{gather}",
        r"\begin{equation} \frac{d}{dt} S(t) = -\beta SI \end{equation} and the infected follow"
        r"\begin{equation} \frac{\text{d}I}{\text{d}t} = \left(\beta S \right. \\ \left. - \gamma\right) I"
        r"\end{equation}",
        r"\begin{alignat}{2} \text{Susceptible:}\quad \dot S &= -\underbrace{\beta SI}_{\text{new cases}} \\"
        r"\dot I &= \beta SI - \gamma I && \text{Infected} \end{alignat}",
        r"We study $S' = -\beta SI$ and $I' = \beta SI - \gamma I$, with $S(0) = S_0 > 0$, $I(0) \geq 0$.",
        r"\frac{\mathrm{dS}}{\mathrm{dt}} = -\beta\,\mathrm{SI} \\ \partial_t I = f(S,I) - \gamma I"
        r"\quad\text{where } f(x, y) = \beta x y",
        r"\begin{aligned} \frac{dS}{d\tau} &= -\lambda S \\ \frac{dI}{d\tau} &= \lambda(\tau) S - \gamma I"
        r"\end{aligned} where $\lambda(\tau) := \beta I$.",
        r"S' = -\lambda S \\ I' = \lambda S - \gamma I where \lambda = \beta I",
    ],
)
def test_every_layout_gives_the_same_model(text):
    model = read(text)
    assert_reads(model, SIR)
    assert (sorted(model.missing), model.infected) == (["beta", "gamma"], ("I",))


@pytest.mark.parametrize(
    ("latex", "meaning"),
    [
        (r"\mu(N - S) - dI", "mu*(N - S) - d*I"),
        (r"rS(1 - S/K)", "r*S*(1 - S/K)"),
        (r"\beta e^{-mI}SI + \exp\left(-a\right)", "beta*exp(-m*I)*S*I + exp(-a)"),
        (r"\mathrm{e}^{-\mu\tau} e I", "exp(-mu*tau)*e*I"),
        (r"\frac12 \sqrt{S} + \sqrt[3]{I} + 2.5\times10^{-3}", "sqrt(S)/2 + I^(1/3) + 0.0025"),
        (r"\beta_1S + \beta_{12}I + \mu_{h,v} + a_{\text{max}}", "beta_1*S + beta_12*I + mu_h_v + a_max"),
        (r"\frac{I^n}{K^n + I^n} + S^2I", "I^n/(K^n + I^n) + S^2*I"),
        (r"\bar\beta_1 + \hat{a} + \beta' + k^* + b^{(1)}", "betabar_1 + ahat + beta_prime + k_star + b_1"),
        (r"\pi - \Big[a + b\big\{c - I\big\}\Big]S", "pi - (a + b*(c - I))*S"),
        (r"b(1 + \cos 2\pi t) + \sin(w(t - c))", "b*(1 + cos(2*pi*t)) + sin(w*(t - c))"),
        (r"\max\{I - K, 0\} + \ln S + |a - I|", "max(I - K, 0) + log(S) + abs(a - I)"),
        (r"{a + b}c + a/b \cdot c + \mathrm{CFR}\,I", "a + b*c + a*c/b + CFR*I"),
        (r"u(t) I + \beta S(t)I(t)/N", "u*I + beta*S*I/N"),
        (r"h, \quad h = \begin{cases} a, & t < T \\ b, & t \ge T \end{cases}", "if_else(t < T, a, b)"),
    ],
)
def test_notation(latex, meaning):
    assert_reads(right_side(latex), {"S": "-S", "I": meaning})


@pytest.mark.parametrize(
    ("latex", "first", "second"),
    [
        (r"\beta SI/N I", "(beta*S*I/N)*I", "beta*S*I/(N*I)"),
        (r"a/bc", "(a/b)*c", "a/(b*c)"),
        (r"1/2(a + I)", "(1/2)*(I + a)", "1/(2*(I + a))"),
        (r"\beta S(t-\tau)", "delay", "product"),
        (r"f(S) I", "function", "product"),
        (r"\beta(N) I", "function", "product"),
        (r"k1 I", "k_1", "k*1"),
        (r"\beta^h I", "beta_h", "beta^h"),
        (r"\ln S I", "ln(S)*I", "ln(S*I)"),
        (r"e^{-I} + e S", "exp", "your e"),
        (r"SI/N(t)", "sum of states", "constant"),
        (r"g R(t)", "equation is missing", "parameter"),
        (r"b S I_\tau", "another time", "parameter"),
        (r"b I, b = 1,000", "decimal comma", "thousands"),
        (r"births - I", "name births", "b*i*r*t*h*s"),
        (r"a S \\ b I", "product", "apart"),
        (r"a S - \\ - b I", "repeated", "plus"),
        (r"kI, \quad k = a + b, \quad k = a - b", "a + b", "a - b"),
    ],
)
def test_two_readings_are_refused_with_both(latex, first, second):
    with pytest.raises(ec.InputError, match=r"line 1: .* two readings") as error:
        right_side(latex)
    assert first in error.value.cause
    assert second in error.value.cause


@pytest.mark.parametrize(
    ("latex", "message"),
    [
        (r"\int_0^t I", "integral"),
        (r"\sum_j b_j I", "sum"),
        (r"a \frac{dS}{dt}", "derivative on the right"),
        (r"a S'", "derivative on the right"),
        (r"f(S, I)", "does not define"),
        (r"I \\ \ddot R = I", "does not start an equation"),
        (r"I \\ \epsilon \frac{dR}{dt} = I", "does not start an equation"),
        (r"I \\ dR = I dt + s dW", "does not start an equation"),
        (r"I \\ I' = S", "two equations"),
        (r"a, I", "follows an equation"),
        (r"I \\ \partial_t R = d \Delta R", "diffusion"),
        (r"(a + I", "never closed"),
        (r"a +", "not complete"),
        (r"\frac{a}{0}", "division by zero"),
        (r"\input{other} I", r"\\input is not known"),
        (r"__import__('os').system('x')", "line 1"),
        (r"\beta_{<b>} I", "no label"),
        (r"9^{9^{9^9}}", "too large"),
        pytest.param("{" * 3000 + "I" + "}" * 3000, "nesting", id="braces"),
        pytest.param("(" * 100 + "I" + ")" * 100, "nesting", id="brackets"),
        pytest.param("a + " * 200_000, "limit of 500,000", id="length"),
        pytest.param("a" * 120_000, "limit of 100,000", id="mathematics"),
        (r"\def\a{\a\a} \a", "expands past"),
        (r"f(S), \quad f(x) = f(x) + 1", "nesting"),
        (r"a, \quad a = b + 1, \quad b = a + 1", "circular"),
    ],
)
def test_what_cannot_be_read_is_refused(latex, message):
    with pytest.raises(ec.InputError, match=message):
        right_side(latex)


def test_text_that_is_no_system_is_refused():
    for text, message in (("", "no differential"), ("$a = b$", "no differential"), ("S' = -\beta S", "raw")):
        with pytest.raises(ec.InputError, match=message):
            read(text)
    with pytest.raises(ec.InputError, match="family"):
        read(r"\[ \dot S_i = -a_i S_i, \quad i = 1, 2 \]")


def test_a_whole_paper_is_read_and_shown(tmp_path):
    model = ec.load(PAPER)
    force = "beta*I*S/(S + I + R)"
    rates = {"S": f"Lambda - {force} - mu*S", "I": f"{force} - (mu + gamma_1)*I", "R": "gamma_1*I - mu*R"}
    assert_reads(model, rates)
    assert model.initial == {"S": 990, "I": 10, "R": 0}
    assert ec.reproduction_number(model).value == pytest.approx(0.5 / 0.22)
    shown = " ".join(str(model).split())
    assert all(part in shown for part in ("N = ", "beta = 1/2", "Left out: the equations of (N)", "inferred"))
    assert ec.load(model.save(tmp_path / "paper.toml")) == model


def test_the_caller_overrides_the_text():
    model = read(
        PAPER.read_text(), parameters={"β": 0.7, "gamma1": 0.1}, initial={"I": 3}, inputs={"mu": (0, 1)}
    )
    assert (model.parameters["beta"], model.parameters["gamma1"], model.initial["I"]) == (0.7, 0.1, 3)
    assert list(model.inputs) == ["mu"]
    with pytest.raises(ec.InputError, match="Did you mean 'beta'"):
        read(PAPER.read_text(), parameters={"betta": 1})


def test_rival_systems_are_listed_and_can_be_chosen():
    text = r"\[ S' = -bSI, I' = bSI \] With control, \[ S' = -(1-u)bSI, I' = (1-u)bSI \]"
    with pytest.raises(ec.InputError, match="2 systems"):
        read(text)
    assert read(text, system=2).missing == ("u", "b")


def test_initial_values_may_use_names():
    text = r"S' = -bSI/N, I' = bSI/N - gI, S(0) = N - I(0), I(0) = I_0"
    assert read(text, parameters={"N": 50, "I_0": 2}).initial == {"S": 48, "I": 2}
    assert read(text).missing == ("b", "N", "g")
    assert read("S' = -SI, I' = SI, (S(0), I(0)) = (9, 1)").initial == {"S": 9, "I": 1}


def test_caputo_derivatives_need_their_order():
    text = r"{}^{C}_{0}D_t^{\alpha} S(t) = -\beta^\alpha SI \\ D^\alpha I = \beta^\alpha SI"
    assert read(text, parameters={"alpha": 0.9}).orders == {"S": 0.9, "I": 0.9}
    with pytest.raises(ec.InputError, match="order alpha"):
        read(text)
    with pytest.raises(ec.InputError, match="does not start an equation"):
        read(r"{}^{CF}D_t^\alpha S = -S")


STATES = {"S": "S", "I": "I", "S_h": "S_h", "I_v": "I_{v}", "E_1": "{E}_{1}", "x": "x"}
RATES = {"beta": r"\beta ", "mu_h": r"\mu_h ", "d": "d", "gamma_2": r"{\gamma _2}", "Lambda": "Λ", "k": "k"}
HEADS = (r"\frac{d%s}{dt}", r"\dfrac{\mathrm{d}%s(t)}{\mathrm{d}t}", r"\dot{%s}", "%s'(t)", r"\frac{d}{dt}%s")
LAYOUTS = (
    (r"\begin{align}", "&=", r"\end{align}"),
    (r"\begin{eqnarray}", "&=&", r"\end{eqnarray}"),
    (r"\[\left\{\begin{array}{rcl}", "& = &", r"\end{array}\right.\]"),
    (r"\begin{equation}\label{a}\begin{cases}", "=", r"\end{cases}\end{equation}"),
    ("", "=", ""),
)


def random_sum(pick, states, depth):
    """Return LaTeX in some style, and the expression that it was made from."""
    latex, value = "", 0
    for place in range(pick.randint(2, 3)):
        sign, number = pick.choice([1, -1]), pick.choice([1, 1, 3])
        factors = [random_factor(pick, states, depth) for _ in range(pick.randint(1, 3))]
        words = [str(number)] * (number > 1) + [text for text, _ in factors]
        latex += pick.choice(["", " ", "\n", " % a = b\n"]) + ("-" if sign < 0 else "+" * bool(place))
        latex += pick.choice([" ", r"\,", r" \cdot ", r"\times "]).join(words)
        value += sign * number * sp.Mul(*(factor for _, factor in factors))
    return latex, value


def random_factor(pick, states, depth):
    kind = pick.randrange(9 if depth else 6)
    if kind < 3:
        name = pick.choice(list(RATES))
        return RATES[name], sp.Symbol(name)
    if kind < 6:
        name, exponent = pick.choice(states), pick.choice([1, 1, 2])
        return STATES[name] + pick.choice(["", "(t)"]) + "^2" * (exponent - 1), sp.Symbol(name) ** exponent
    latex, value = random_sum(pick, states, depth - 1)
    if kind == 6:
        return pick.choice([r"(%s)", r"\left(%s\right)", r"\big[%s\big]"]) % latex, value
    if kind == 7:
        return pick.choice([r"\frac{k}{7+%s}", r"{k \over 7+%s}"]) % latex, sp.Symbol("k") / (7 + value)
    return pick.choice([r" e^{%s}", r"\exp(%s)"]) % latex, sp.exp(value)


@pytest.mark.parametrize("seed", range(30))
def test_a_random_model_comes_back_from_any_style(seed):
    pick = random.Random(seed)
    states, (begin, equals, end) = pick.sample(list(STATES), 3), pick.choice(LAYOUTS)
    sums = {state: random_sum(pick, states, 1) for state in states}
    rows = [f"{pick.choice(HEADS) % STATES[state]} {equals} {latex}" for state, (latex, _) in sums.items()]
    model = read(
        begin + pick.choice([r", \\", r"\nonumber \\[4pt] ", ";\n"]).join(rows) + "." + end, infected=()
    )
    point = {sp.Symbol(name): sp.Float(pick.uniform(0.1, 0.6)) for name in (*STATES, *RATES)}
    assert model.states == tuple(states)
    for state, (_, value) in sums.items():
        assert float(model.equations[state].xreplace(point)) == pytest.approx(float(value.xreplace(point)))
