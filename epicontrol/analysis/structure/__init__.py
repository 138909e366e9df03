"""What can be read from a model's equations without solving them. Other packages may use every module.

`flows` splits the equations into flows, `infections` picks out the new infections, and `populations` groups
the states. `conservation` finds totals and counters, and `reduction` leaves them out of the equations.
`values` puts numbers in, `parameter` leaves one free, and `cache` keeps results for each model.
"""
