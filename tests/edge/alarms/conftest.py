import pytest

from tests.edge.alarms.night import Night


@pytest.fixture
def night():
    return Night()
