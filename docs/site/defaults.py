"""Gives the API page Problem's defaults, which are hidden from a reader of its source alone."""

import griffe

from bernbench.formulations.fields import FIELDS


class ProblemDefaults(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        for parameter in cls.parameters if cls.name == "Problem" else ():
            if how := FIELDS.get(parameter.name):
                parameter.default = None if how.default is ... else repr(how.default)
