from contextlib import closing

import pytest

from tests.fuzz.targets import Targets


@pytest.fixture
def targets(new_folder):
    with closing(Targets(new_folder())) as made:
        yield made
