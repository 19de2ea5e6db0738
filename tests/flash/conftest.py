import pytest

import firmware_rig


@pytest.fixture(scope="session")
def boot(tmp_path_factory):
    return firmware_rig.build_settings(tmp_path_factory.mktemp("settings"))
