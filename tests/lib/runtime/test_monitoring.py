"""The listener for /metrics and /health, and the JSON log."""

import asyncio
import json
import logging
import socket
import ssl

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from gridflock_hil.ports import free_port, is_listening
from gridflock_runtime.certificates import Authority
from gridflock_runtime.daemon import JsonLines
from gridflock_runtime.drops import Drops
from gridflock_runtime.errors import InputError
from gridflock_runtime.monitoring import MonitoringSettings, Sample, Vitals, monitored
from gridflock_runtime.settings import check_settings
from tests.support.waiting import until

ODD = 'a"b\\c\n} 1'
SAMPLES = [Sample("odd", "", 2.5, {"name": ODD}), Sample("unknown", "", None)]
VITALS = Vitals("test", Drops(), lambda: {"broker": False}, lambda: SAMPLES)


@pytest.mark.parametrize(
    ("given", "fix"), [({}, "Add token_file"), ({"token_file": "t"}, "Add cert_file")]
)
def test_beyond_loopback_it_needs_a_token_and_tls(given, fix):
    with pytest.raises(InputError, match=fix):
        check_settings({"host": "0.0.0.0", "port": 9700, **given}, MonitoringSettings)


async def test_it_answers_only_its_token_and_outlives_bad_requests(tmp_path):
    Authority.create(tmp_path / "ca", "ca").write_identity(tmp_path / "own", "own", ["127.0.0.1"])
    (tmp_path / "token").write_text("t" * 20)
    files = {"token_file": "token", "cert_file": "own.crt", "key_file": "own.key"}
    settings = MonitoringSettings(port=free_port(), **{k: tmp_path / v for k, v in files.items()})
    trust, url = (
        ssl.create_default_context(cafile=tmp_path / "ca.crt"),
        f"127.0.0.1:{settings.port}",
    )
    client = httpx.AsyncClient(base_url=f"https://{url}", verify=trust, trust_env=False)
    async with monitored(settings, VITALS), client:
        await until(lambda: is_listening(settings.port))
        for rubbish in (b"\r\n\r\n", b"\xff\0 \r\n:\r\n\r\n", b"x" * 9000):
            reader, writer = await asyncio.open_connection("127.0.0.1", settings.port, ssl=trust)
            writer.write(rubbish)
            assert b" 200 " not in await reader.read()
            writer.close()
        assert [(await client.get(p)).status_code for p in ("/metrics", "/health")] == [401, 401]
        client.headers["Authorization"] = "Bearer " + "t" * 20
        health = await client.get("/health")
        assert (health.status_code, health.json()["checks"]) == (503, {"broker": False})
        families = text_string_to_metric_families((await client.get("/metrics")).text)
    found = {sample.name: sample for family in families for sample in family.samples}
    assert (found["gridflock_odd"].labels, found["gridflock_odd"].value) == ({"name": ODD}, 2.5)
    assert "gridflock_unknown" not in found
    assert not is_listening(settings.port)


async def test_a_taken_port_stops_nothing_and_is_used_once_it_is_free(monkeypatch, caplog):
    monkeypatch.setattr("gridflock_runtime.monitoring.RETRY_S", 0.02)
    caplog.set_level(logging.INFO)
    taken = socket.create_server(("127.0.0.1", 0))
    async with monitored(MonitoringSettings(port=taken.getsockname()[1]), VITALS):
        await until(lambda: "Change its port" in caplog.text)
        taken.close()
        await until(lambda: "/metrics and /health at" in caplog.text)


def test_a_json_entry_is_one_line_whatever_it_holds():
    error = ValueError("two\nlines")
    values = ("a\nb", 3, float("nan"))
    record = logging.LogRecord(
        "x", logging.ERROR, "", 0, "%s: %d %f", values, (ValueError, error, None)
    )
    [line] = JsonLines().format(record).splitlines()
    entry = json.loads(line)
    assert (entry["level"], entry["event"]) == ("error", "%s: %d %f")
    assert (entry["message"], entry["values"]) == ("a\nb: 3 nan", ["a\nb", 3, "nan"])
    assert entry["exception"] == "ValueError: two\nlines"
