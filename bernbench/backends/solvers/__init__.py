"""One module per outside solver: its option and status tables, and how to call it.

The layers reuse these, so a setting or a status means the same on every route. ``reproducer``
copies the calling code into scripts that run without bernbench, which is why that code works on
the plain records of ``records`` and gives each top-level name to one module only.
"""
