import threading
from datetime import UTC, date
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from gridflock_recordings.price_source import PriceSource
from gridflock_runtime.errors import InputError


@pytest.fixture
def site(tmp_path):
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


def test_days_are_fetched_one_by_one_and_a_key_in_the_url_is_never_shown(tmp_path, site):
    for day in (1, 2):
        rows = [f"2024-06-0{day}T{hour:02}:00Z,{day}" for hour in range(24)]
        (tmp_path / f"2024-06-0{day}.csv").write_text("\n".join(["time,price", *rows]))
    source = PriceSource(url=site + "/{day}.csv?key=hush")
    days = [date(2024, 6, day) for day in (1, 2, 3)]
    assert source.load(UTC, days).day(days[0], 2).price.tolist() == [1] * 24 + [2] * 2
    with pytest.raises(
        InputError, match=r"^127\.0\.0\.1: no prices came \(HTTP Error 404"
    ) as error:
        source.load(UTC, days[2:])
    assert "hush" not in str(error.value) + repr(source)


@pytest.mark.parametrize("values", [{}, {"url": "prices.csv"}])
def test_a_source_needs_a_file_or_a_web_address(values):
    with pytest.raises(ValueError, match="url"):
        PriceSource(**values)
