import pytest

from owclink.mobility import read_trajectory


@pytest.fixture
def read(tmp_path):
    def read(content, name="walk.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trajectory(tmp_path / name, **options)

    return read
