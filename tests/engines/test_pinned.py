import json

import pytest

from tests.engines import pinned


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name == "bicycle")) for name in pinned.MODELS],
)
def test_the_cascade_gives_the_recorded_results(name):
    assert pinned.results_of(name) == json.loads(pinned.FILE.read_text())[name]
