"""SBML levels 2 and 3 (Keating and others, Molecular Systems Biology 16, 2020).

`screening` opens a file, `network` takes its declarations out of libSBML, and `reading` makes a document
of them, with `events` as functions of time. `writing` goes the other way. Both use `mathml` for formulas, and
`annotation` for what SBML has no word for.
"""

from epicontrol.model.formats.sbml.reading import read
from epicontrol.model.formats.sbml.writing import write

__all__ = ["read", "write"]
