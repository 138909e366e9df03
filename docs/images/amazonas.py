"""Draws the figure of the Amazonas study: python docs/images/amazonas.py"""

from pathlib import Path

from matplotlib import pyplot

import epicontrol as ec

model = ec.load("sird")
best = ec.OptimalControl(model, cost="I^2 + D^2 + u^2/2", horizon=365).solve()
figure, (infected, rate) = pyplot.subplots(1, 2, figsize=(8, 2.7), layout="constrained")
ec.simulate(model, 365).plot("100*I", ax=infected, label="no vaccination")
infected.plot(best.t, best["100*I"], label="optimal vaccination")
infected.set(ylabel="infected (% of the population)", ylim=0)
infected.legend(frameon=False)
rate.plot(best.t, best["100*u"], color="C1")
rate.set(xlabel="time (days)", ylabel="vaccinated a day (% of S)", xlim=(0, 365), ylim=0)
for ax in (infected, rate):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=120)
