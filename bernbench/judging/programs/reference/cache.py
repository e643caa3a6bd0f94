"""Keeps the certified optima of Programs on disk, for later studies on the same machine.

Nothing that is read back is trusted: its check is run again, and if it fails it is computed anew.
"""

import gzip
import json
import math
import os
import zlib
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from bernbench.errors import Uncertified
from bernbench.judging.programs.reference import ProgramReference, program_reference
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.search import recheck
from bernbench.own_files import replace_file
from bernbench.programs.digest import content_digest
from bernbench.programs.program import Program

FOLDER_VARIABLE = "BERNBENCH_CACHE"
"""Names the folder, in place of the user's cache folder."""

_DAMAGED = OSError, EOFError, zlib.error, ValueError, LookupError, TypeError, ArithmeticError


def cached_reference(program: Program, time_limit: float) -> ProgramReference:
    """``program_reference``, computed once. A folder that cannot be written is no error."""
    folder = Path(os.environ.get(FOLDER_VARIABLE) or user_cache_path("bernbench")) / "optima"
    path = folder / f"{content_digest(program)}.json.gz"
    with suppress(Uncertified, *_DAMAGED):
        kept = ProgramReference.from_dict(json.loads(gzip.decompress(path.read_bytes())))
        if (len(kept.x), len(kept.y)) == (program.c.size, program.b.size):
            return ProgramReference.of(program, recheck(program, kept.x, kept.y, Clock(math.inf)))
    found = program_reference(program, time_limit)
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        replace_file(path, gzip.compress(json.dumps(found.to_dict()).encode(), 1))
    return found
