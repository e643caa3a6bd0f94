import pytest
from studies.report.tools import run_awkward_study

import bernbench as bb


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """The output folder of the awkward study, with its report. Copy it before changing it."""
    return bb.write_report(run_awkward_study(tmp_path_factory.mktemp("awkward"))).parent
