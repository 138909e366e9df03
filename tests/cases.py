"""Published models with figures computed apart from this project, by exact algebra."""

from typing import NamedTuple

import epicontrol as ec


class Expected(NamedTuple):
    kind: str
    state: tuple
    eigenvalues: tuple

    @property
    def stable(self):
        return all(value.real < 0 for value in self.eigenvalues)


class Setting(NamedTuple):
    parameters: dict
    r0: float
    equilibria: list


class Case(NamedTuple):
    equations: dict
    new_infections: dict
    disease_free: dict
    r0: str
    sets: dict

    def model(self, name=None, given=True):
        """Build the model with one set of values; ``given=False`` leaves new infections to be inferred."""
        return ec.Model.from_equations(
            self.equations,
            parameters=self.sets[name or next(iter(self.sets))].parameters,
            infected=list(self.new_infections),
            new_infections=self.new_infections if given else None,
        )


CASES = {}

# Tuberculosis with treatment and reinfection (Castillo-Chavez and Feng 1997; Feng et al. 2000).
_shared = {"Lam": 0.02, "d": 0.02, "nu": 0.05, "r1": 0.1, "r2": 1, "p": 0.2}
CASES["tb_treatment"] = Case(
    {
        "S": "Lam - d*S - beta1*S*I/(S + L + I + T)",
        "L": "(beta1*S + beta2*T - beta3*L)*I/(S + L + I + T) - (d + nu + r1)*L + p*r2*I",
        "I": "beta3*L*I/(S + L + I + T) + nu*L - (d + r2)*I",
        "T": "r1*L + (1 - p)*r2*I - d*T - beta2*T*I/(S + L + I + T)",
    },
    {"L": "(beta1*S + beta2*T)*I/(S + L + I + T)", "I": "0"},
    {"S": "Lam/d", "L": "0", "I": "0", "T": "0"},
    "beta1*nu/((d + nu + r1)*(d + r2) - nu*p*r2)",
    {
        "forward": Setting(
            _shared | {"beta1": 12, "beta2": 6, "beta3": 0},
            3.6719706242,
            [
                Expected("disease_free", (1, 0, 0, 0), (0.29417096219, -0.02, -0.02, -1.4841709622)),
                Expected(
                    "endemic",
                    (0.064236850676, 0.49529120345, 0.024278980561, 0.41619296531),
                    (-0.02, -0.16645311897, -0.26833521341, -1.2122333177),
                ),
            ],
        ),
        "below_threshold": Setting(
            _shared | {"beta1": 3, "beta2": 1.5, "beta3": 0},
            0.91799265606,
            [Expected("disease_free", (1, 0, 0, 0), (-0.011369123504, -0.02, -0.02, -1.1786308765))],
        ),
        "backward": Setting(
            _shared | {"beta1": 3, "beta2": 1.5, "beta3": 30},
            0.91799265606,
            [
                Expected("disease_free", (1, 0, 0, 0), (-0.011369123504, -0.02, -0.02, -1.1786308765)),
                Expected(
                    "endemic",
                    (0.96226752672, 0.0046097990116, 0.00026141360366, 0.032861260662),
                    (0.013330819825, -0.0189638299, -0.02, -1.0750917889),
                ),
                Expected(
                    "endemic",
                    (0.015321120572, 0.033868256633, 0.42846251566, 0.52234810713),
                    (-0.02, -0.67557762134, -1.253838865, -13.046492605),
                ),
            ],
        ),
    },
)

# Two strains with superinfection (van den Driessche and Watmough 2002).
_shared = {"b": 0.1, "gamma1": 0.4, "gamma2": 0.4, "nu": 1}
CASES["two_strain_superinfection"] = Case(
    {
        "S": "b - b*S + gamma1*I1 + gamma2*I2 - (beta1*I1 + beta2*I2)*S",
        "I1": "beta1*I1*S - (b + gamma1)*I1 + nu*I1*I2",
        "I2": "beta2*I2*S - (b + gamma2)*I2 - nu*I1*I2",
    },
    {"I1": "beta1*I1*S", "I2": "beta2*I2*S"},
    {"S": "1", "I1": "0", "I2": "0"},
    "max(beta1/(b + gamma1),beta2/(b + gamma2))",
    {
        "coexistence": Setting(
            _shared | {"beta1": 0.4, "beta2": 2},
            4,
            [
                Expected("disease_free", (1, 0, 0), (1.5, -0.1, -0.1)),
                Expected(
                    "endemic",
                    (0.38461538461, 0.26923076923, 0.34615384615),
                    (-0.1, -0.4 + 0.28689317229j, -0.4 - 0.28689317229j),
                ),
                Expected("boundary", (0.25, 0, 0.75), (0.35, -0.1, -1.5)),
            ],
        ),
        "strain_1_wins": Setting(
            _shared | {"beta1": 2, "beta2": 1},
            4,
            [
                Expected("disease_free", (1, 0, 0), (1.5, 0.5, -0.1)),
                Expected("boundary", (0.5, 0, 0.5), (1, -0.1, -0.5)),
                Expected("boundary", (0.25, 0.75, 0), (-0.1, -1, -1.5)),
            ],
        ),
    },
)

# A leaky vaccine, with a backward bifurcation (Kribs-Zaleta and Velasco-Hernandez 2000).
_shared = {"mu": 0.01, "gamma": 1, "phi": 1, "theta": 0.01, "sigma": 0.1}
CASES["sis_vaccination"] = Case(
    {
        "S": "mu - beta*S*I - (mu + phi)*S + gamma*I + theta*V",
        "I": "beta*(S + sigma*V)*I - (mu + gamma)*I",
        "V": "phi*S - sigma*beta*V*I - (mu + theta)*V",
    },
    {"I": "beta*(S + sigma*V)*I"},
    {"S": "(mu + theta)/(mu + theta + phi)", "I": "0", "V": "phi/(mu + theta + phi)"},
    "beta/(mu + gamma)*(mu + theta + sigma*phi)/(mu + theta + phi)",
    {
        "backward": Setting(
            _shared | {"beta": 7},
            0.81537565521,
            [
                Expected("disease_free", (0.019607843137, 0, 0.98039215686), (-0.01, -0.18647058824, -1.02)),
                Expected(
                    "endemic",
                    (0.05614179923, 0.062419050213, 0.88143915056),
                    (0.10647078223, -0.01, -1.6070974689),
                ),
                Expected(
                    "endemic",
                    (0.11830264521, 0.62186666407, 0.25983069071),
                    (-0.01, -0.31004301914, -5.4983302942),
                ),
            ],
        ),
        "below_fold": Setting(
            _shared | {"beta": 4},
            0.46592894584,
            [Expected("disease_free", (0.019607843137, 0, 0.98039215686), (-0.01, -0.53941176471, -1.02))],
        ),
        "above_threshold": Setting(
            _shared | {"beta": 10},
            1.1648223646,
            [
                Expected("disease_free", (0.019607843137, 0, 0.98039215686), (0.16647058823, -0.01, -1.02)),
                Expected(
                    "endemic",
                    (0.090024354034, 0.80021918631, 0.10975645966),
                    (-0.01, -0.72233548082, -9.1000755686),
                ),
            ],
        ),
    },
)

# Waning and boosting of immunity, in years (Lavine, King and Bjornstad 2011).
_shared = {"beta": 260, "gamma": 17, "kappa": 0.1, "mu": 0.0125}
CASES["sirws_boosting"] = Case(
    {
        "S": "mu - mu*S - beta*S*I + 2*kappa*W",
        "I": "beta*S*I - (mu + gamma)*I",
        "R": "gamma*I - (mu + 2*kappa)*R + nu*beta*W*I",
        "W": "2*kappa*R - nu*beta*W*I - (2*kappa + mu)*W",
    },
    {"I": "beta*S*I"},
    {"S": "1", "I": "0", "R": "0", "W": "0"},
    "beta/(gamma + mu)",
    {
        "weak_boosting": Setting(
            _shared | {"nu": 1},
            15.282880235,
            [
                Expected("disease_free", (1, 0, 0, 0), (242.9875, -0.0125, -0.2125, -0.2125)),
                Expected(
                    "endemic",
                    (0.065432692308, 0.0026676262617, 0.76339517927, 0.16850450216),
                    (-0.0125, -0.12321318261 + 3.4956462954j, -0.12321318261 - 3.4956462954j, -1.5657392909),
                ),
            ],
        ),
        "unstable_endemic": Setting(
            _shared | {"nu": 5},
            15.282880235,
            [
                Expected("disease_free", (1, 0, 0, 0), (242.9875, -0.0125, -0.2125, -0.2125)),
                Expected(
                    "endemic",
                    (0.065432692308, 0.0015773170895, 0.8572299124, 0.075760078199),
                    (0.05932716045 + 2.900119408j, 0.05932716045 - 2.900119408j, -0.0125, -3.0042689806),
                ),
            ],
        ),
        "strong_boosting": Setting(
            _shared | {"nu": 20},
            15.282880235,
            [
                Expected("disease_free", (1, 0, 0, 0), (242.9875, -0.0125, -0.2125, -0.2125)),
                Expected(
                    "endemic",
                    (0.065432692308, 0.001057851765, 0.9019363969, 0.031573059028),
                    (
                        -0.0125,
                        -0.035165037334 + 2.4468494361j,
                        -0.035165037334 - 2.4468494361j,
                        -6.1305405621,
                    ),
                ),
            ],
        ),
    },
)

# Malaria; both states are infected shares (Ross 1911; Macdonald 1952).
_shared = {"a": 0.3, "b": 0.5, "c": 0.5, "r": 0.01, "mu": 0.1}
CASES["ross_macdonald"] = Case(
    {"x": "m*a*b*y*(1 - x) - r*x", "y": "a*c*x*(1 - y) - mu*y"},
    {"x": "m*a*b*y*(1 - x)", "y": "a*c*x*(1 - y)"},
    {"x": "0", "y": "0"},
    "sqrt(m*a^2*b*c/(r*mu))",
    {
        "endemic": Setting(
            _shared | {"m": 2},
            6.7082039325,
            [
                Expected("disease_free", (0, 0), (0.16185248442, -0.27185248442)),
                Expected("endemic", (0.94623655914, 0.58666666667), (-0.17175169535, -0.25618378852)),
            ],
        ),
        "below_threshold": Setting(
            _shared | {"m": 0.04},
            0.94868329805,
            [Expected("disease_free", (0, 0), (-0.00091673086804, -0.10908326913))],
        ),
    },
)

# A virus within its host, with rates over nine orders of magnitude (Nowak and May).
_shared = {"s": 100, "d": 0.01, "beta": 1.3e-06, "delta": 0.5, "p": 1000, "c": 3}
CASES["virus_in_host"] = Case(
    {"T": "s - d*T - beta*T*V", "I": "beta*T*V - delta*I", "V": "p*I - c*V"},
    {"I": "beta*T*V", "V": "0"},
    {"T": "s/d", "I": "0", "V": "0"},
    "beta*s*p/(d*delta*c)",
    {
        "endemic": Setting(
            _shared,
            8.6666666667,
            [
                Expected("disease_free", (10000, 0, 0), (2.0660843806, -0.01, -5.5660843806)),
                Expected(
                    "endemic",
                    (1153.8461539, 176.92307692, 58974.358974),
                    (-0.038546828004 + 0.17686622335j, -0.038546828004 - 0.17686622335j, -3.5095730107),
                ),
            ],
        ),
    },
)

SETTINGS = [(name, setting) for name, case in CASES.items() for setting in case.sets]

#: Of sirws_boosting: the values of nu between which the endemic state is unstable, and the frequency at each.
HOPF_POINTS = [(2.0636238, 3.1978543), (13.61693, 2.5788339)]
