import pytest


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="recording.csv"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return save
