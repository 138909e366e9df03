"""Small plants whose loops can be solved by hand, and the two loops of the VESTA study."""

import control

import epicontrol as ec

MASK_REQUIREMENTS = ["i <= 0.055", "0.038 <= i <= 0.042 from 120"]
PUBLISHED = control.tf([54735, 54735 * 0.4795], [1, 11.56])


def plant(equations, initial=None, limits=(None, None), **more):
    initial = initial or dict.fromkeys(equations, 0)
    return ec.Model.from_equations(equations, initial=initial, inputs={"u": limits}, **more)


INTEGRATOR = plant({"x": "u"})
LAG = plant({"x": "k*u - x"}, parameters={"k": 1})


def mask_loop(controller=None, model=None, **options):
    controller = control.tf([-10, -0.1], [1, 0]) if controller is None else controller
    options = {"input": "mask", "output": "i", "setpoint": 0.04, "delay": 1} | options
    return ec.Loop(model or ec.load("sir_vital"), controller, **options)


def vesta_loop(controller=PUBLISHED, **options):
    options = {"input": "u", "output": "force", "at": "endemic", "step": -0.1} | options
    return ec.Loop(ec.load("sir_vital"), controller, **options)
