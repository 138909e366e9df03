"""Small SBML files, written by libSBML from a few words."""

import libsbml


def formula(text):
    tree = libsbml.parseL3Formula(str(text))
    assert tree is not None, text
    return tree


def fill(element, **attributes):
    for key, value in attributes.items():
        status = getattr(element, f"set{key[0].upper()}{key[1:]}")(formula(value) if key == "math" else value)
        assert status == 0 or element.getLevel() == 2, key
    return element


class Sbml:
    """A model with one compartment, ``c``. Each method adds to it, and returns it."""

    def __init__(self, level=3, size=1, **parameters):
        self.document = libsbml.SBMLDocument(level, 4 if level == 2 else 2)
        self.model = self.document.createModel()
        self.compartment("c", size).parameters(**parameters)

    def compartment(self, key, size):
        fill(self.model.createCompartment(), id=key, size=size, constant=False)
        return self

    def parameters(self, **values):
        for key, value in values.items():
            fill(
                self.model.createParameter(),
                id=key,
                constant=False,
                **{} if value is None else {"value": value},
            )
        return self

    def species(self, key, concentration=None, **attributes):
        usual = {
            "compartment": "c",
            "hasOnlySubstanceUnits": False,
            "boundaryCondition": False,
            "constant": False,
        }
        start = {} if concentration is None else {"initialConcentration": concentration}
        fill(self.model.createSpecies(), id=key, **usual | start | attributes)
        return self

    def reaction(self, route, rate, reversible=False, **local):
        """``route`` is as ``"S + I -> 2 I"``. The reactions are r1, r2 and so on."""
        reaction = self.model.createReaction()
        fill(reaction, id=f"r{self.model.getNumReactions()}", reversible=reversible)
        for side, create in zip(
            route.split("->"), (reaction.createReactant, reaction.createProduct), strict=True
        ):
            for *count, species in (term.split() for term in side.split("+") if term.strip()):
                fill(create(), species=species, stoichiometry=float(*count or [1]), constant=True)
        law = fill(reaction.createKineticLaw(), math=rate)
        for key, value in local.items():
            fill(
                law.createLocalParameter() if law.getLevel() > 2 else law.createParameter(),
                id=key,
                value=value,
            )
        return self

    def function(self, key, definition):
        fill(self.model.createFunctionDefinition(), id=key, math=definition)
        return self

    def rule(self, key, math):
        fill(self.model.createAssignmentRule(), variable=key, math=math)
        return self

    def rate(self, key, math):
        fill(self.model.createRateRule(), variable=key, math=math)
        return self

    def initially(self, key, math):
        fill(self.model.createInitialAssignment(), symbol=key, math=math)
        return self

    def event(self, trigger, delay=None, priority=None, was=True, persistent=True, early=True, **assignments):
        event = self.model.createEvent()
        fill(event, id=f"e{self.model.getNumEvents()}", useValuesFromTriggerTime=early)
        fill(event.createTrigger(), math=trigger, initialValue=was, persistent=persistent)
        for value, create in ((delay, event.createDelay), (priority, event.createPriority)):
            if value is not None:
                fill(create(), math=value)
        for key, math in assignments.items():
            fill(event.createEventAssignment(), variable=key, math=math)
        return self

    @property
    def text(self):
        return libsbml.writeSBMLToString(self.document)


def decay(rate="k*A", **options):
    """A, from 1, lost at the given rate."""
    return Sbml(**{"k": 0.5} | options).species("A", 1).reaction("A ->", rate)


def sir(**options):
    sbml = Sbml(**{"beta": 0.5, "gamma": 0.2} | options).species("S", 0.99).species("I", 0.01).species("R", 0)
    return sbml.reaction("S + I -> 2 I", "c*beta*S*I").reaction("I -> R", "c*gamma*I")
