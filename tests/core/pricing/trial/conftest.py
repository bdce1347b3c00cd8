import pytest
from support.trials import Shop


@pytest.fixture
def shop(tmp_path):
    return Shop(tmp_path)
