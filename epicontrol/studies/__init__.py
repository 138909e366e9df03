"""The whole analysis of a model in one call. Others may use `study`, `parts` and `cost_effectiveness`.

`study` takes the `questions` in rounds. `parts` answers them side by side under one time limit, and records
why one has no answer. `choices` picks what a user would otherwise have to give, such as the horizon.
"""
