"""Model files, one module or package for each format.

A format has ``read(path)``, which returns a document (see `epicontrol.model.document`), and
``write(document)``, which returns text. It knows nothing of `Model` and checks only its own syntax, so a
model is checked alike wherever it comes from. `load` and `Model.save` are the only callers.
"""
