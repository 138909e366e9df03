"""Reading a file of counts as it was published or saved.

`reader.read_table` opens a grid of cells (`sheets`, `encodings`), finds its header (`layout`) and the cells
under it (`body`), dates the rows (`timing`), and gives each time one row (`shaping`, `line_lists`).
`names`, `numbers` and `dates` read single cells. Others may use `reader`, `names`, `calendars` and `notices`.
"""
