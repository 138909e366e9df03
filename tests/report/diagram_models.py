"""Models of several shapes, given as equations."""

import re

import epicontrol as ec


def model(equations, infected, **definitions):
    names = set(re.findall(r"[A-Za-z]\w*", " ".join([*equations.values(), *definitions.values()])))
    free = sorted(names - set(equations) - set(definitions))
    return ec.Model.from_equations(
        equations,
        parameters={name: 0.2 + 0.01 * k for k, name in enumerate(free)},
        initial=dict.fromkeys(equations, 1),
        infected=infected.split(),
        definitions=definitions,
    )


def chain(stages):
    middle = {f"I{k}": f"gamma*I{k - 1} - (gamma + mu)*I{k}" for k in range(2, stages + 1)}
    first = {"S": "Lambda - beta*S*I1 - mu*S", "I1": "beta*S*I1 - (gamma + mu)*I1"}
    return model(first | middle | {"R": f"gamma*I{stages} - mu*R"}, " ".join(["I1", *middle]))


SHAPES = {
    "births": model(
        {"S": "mu*N - beta*S*I/N - mu*S", "I": "beta*S*I/N - (gamma + mu + d)*I", "R": "gamma*I - mu*R"},
        "I",
        N="S + I + R",
    ),
    "cholera": model(
        {
            "S": "Lambda - beta*S*B/(K + B) - mu*S + omega*R",
            "I": "beta*S*B/(K + B) - (gamma + mu)*I",
            "R": "gamma*I - (mu + omega)*R",
            "B": "xi*I + zeta*R - delta*B",
        },
        "I B",
    ),
    "host_vector": model(
        {
            "S_h": "Lambda_h - a*b*S_h*I_v/N_h - mu_h*S_h + omega*R_h",
            "E_h": "a*b*S_h*I_v/N_h - (nu_h + mu_h)*E_h",
            "I_h": "nu_h*E_h - (gamma + mu_h + delta)*I_h",
            "R_h": "gamma*I_h - (omega + mu_h)*R_h",
            "S_v": "Lambda_v - a*c*S_v*I_h/N_h - mu_v*S_v",
            "E_v": "a*c*S_v*I_h/N_h - (nu_v + mu_v)*E_v",
            "I_v": "nu_v*E_v - mu_v*I_v",
        },
        "E_h I_h E_v I_v",
        N_h="S_h + E_h + I_h + R_h",
    ),
    "hospital": model(
        {
            "S": "Lambda - force*S - (nu + mu)*S + omega*V + rho*R",
            "V": "nu*S - (1 - epsilon)*force*V - (omega + mu)*V",
            "E": "force*S + (1 - epsilon)*force*V - (sigma + mu)*E",
            "A": "(1 - p)*sigma*E - (gamma_a + mu)*A",
            "I": "p*sigma*E - (gamma + h + q + mu)*I",
            "Q": "q*I - (gamma_q + mu)*Q",
            "H": "h*I - (gamma_h + delta + mu)*H",
            "R": "gamma_a*A + gamma*I + gamma_q*Q + gamma_h*H - (mu + rho)*R",
            "D": "delta*H",
        },
        "E A I Q H",
        force="beta*(I + eta*A)",
    ),
    "sidarthe": model(
        {
            "S": "-S*(alpha*I + beta*D + gamma*A + delta*R)",
            "I": "S*(alpha*I + beta*D + gamma*A + delta*R) - (epsilon + zeta + l)*I",
            "D": "epsilon*I - (eta + rho)*D",
            "A": "zeta*I - (theta + mu + kappa)*A",
            "R": "eta*D + theta*A - (nu + xi)*R",
            "T": "mu*A + nu*R - (sigma + tau)*T",
            "H": "l*I + rho*D + kappa*A + xi*R + sigma*T",
            "E": "tau*T",
        },
        "I D A R T",
    ),
    "two_strains": model(
        {
            "S": "mu*N - beta_1*S*(I_1 + J_1)/N - beta_2*S*(I_2 + J_2)/N - mu*S + omega*(R_1 + R_2 + R)",
            "I_1": "beta_1*S*(I_1 + J_1)/N - (gamma + mu)*I_1",
            "I_2": "beta_2*S*(I_2 + J_2)/N - (gamma + mu)*I_2",
            "R_1": "gamma*I_1 - beta_2*R_1*(I_2 + J_2)/N - (omega + mu)*R_1",
            "R_2": "gamma*I_2 - beta_1*R_2*(I_1 + J_1)/N - (omega + mu)*R_2",
            "J_1": "beta_1*R_2*(I_1 + J_1)/N - (gamma + mu)*J_1",
            "J_2": "beta_2*R_1*(I_2 + J_2)/N - (gamma + mu)*J_2",
            "R": "gamma*(J_1 + J_2) - (omega + mu)*R",
        },
        "I_1 I_2 J_1 J_2",
    ),
    "chain": chain(10),
}
