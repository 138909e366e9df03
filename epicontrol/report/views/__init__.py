"""What each result says and draws, apart from any format.

A view registers with `describe`, and with `draw` if its result has a picture. It is imported when a class
that `VIEWS` lists for it is first shown, so printing an analysis loads nothing of optimal control.
"""

VIEWS = {
    "analysis.bifurcation": "Bifurcation",
    "analysis.critical": "CriticalValue",
    "analysis.equilibria": "Equilibria Equilibrium",
    "analysis.matignon": "FractionalStability",
    "analysis.reproduction": "ReproductionNumber",
    "analysis.sensitivity": "SensitivityIndices",
    "analysis.stability": "CharacteristicPolynomial Routh",
    "analysis.summary": "Analysis",
    "estimation.comparison": "FitComparison",
    "estimation.fit": "Fit",
    "estimation.prediction": "Prediction Validation",
    "feedback.mpc": "MPCResponse",
    "feedback.operating_point": "OperatingPoint",
    "feedback.loop": "LoopResponse Summary",
    "feedback.robustness": "Robustness",
    "feedback.tuning": "Tuning",
    "linear.assessment": "Assessment Design Discrete",
    "linear.loop": "Margins StableGains StepMetrics",
    "linear.plant": "Plant",
    "linear.spec": "Spec SpecCheck",
    "model": "Catalogue Model",
    "optimal.comparison": "Comparison TradeOff",
    "optimal.problem": "Conditions OptimalControl",
    "optimal.solution": "Evidence Outcome Solution",
    "proof.behaviour": "BifurcationDirection EndemicPolynomial InvariantRegion",
    "proof.certificate": "Certificate Verification",
    "proof.claims": "Claims ClaimsReport Conditions Finding",
    "proof.global_stability": "GlobalProof",
    "proof.local_stability": "Counterexample Proof",
    "scenarios.correlation": "RankCorrelations",
    "scenarios.sobol": "SobolIndices",
    "scenarios.stability": "StabilityMap",
    "simulation.trajectory": "Trajectory",
    "studies.cost_effectiveness": "CostEffectiveness",
    "studies.study": "Study",
}
