"""Offer capacity, and follow the signal from MQTT, the API or a file."""

from datetime import datetime, timedelta
from typing import Annotated

import typer

from gridflock_controller.services.regulation.documents import MAX_RECORDING_ROWS, MAX_RECORDING_S
from gridflock_runtime.errors import InputError
from gridflock_tools import operating
from gridflock_tools.operating import CONFIG, ConfigOption, UrlOption, ZoneOption
from gridflock_tools.output import JsonFlag, print_result
from gridflock_tools.regulation import flags
from gridflock_tools.regulation.status import describe


def command(
    capacity_kw: Annotated[float, typer.Option("--capacity-kw", help="What ±1 stands for.")],
    duration: Annotated[
        str | None,
        typer.Option(
            "--for", help="Like 6h. By default, to the end of the file, or until stopped."
        ),
    ] = None,
    signal: flags.SignalOption = None,
    column: flags.ColumnOption = None,
    scale: flags.ScaleOption = None,
    step: flags.StepOption = None,
    force: Annotated[bool, typer.Option("--force", help="Even over other promises.")] = False,
    zone: ZoneOption = None,
    config: ConfigOption = CONFIG,
    url: UrlOption = None,
    as_json: JsonFlag = False,
) -> None:
    flags.within("--capacity-kw", capacity_kw, 0.001, 1e8)
    duration_s = None if duration is None else flags.seconds("--for", duration, 1, 366 * 86400)
    recording = None
    if signal:
        read = flags.signal_from(signal, column, scale, step)
        duration_s = duration_s or read.duration_s
        rows = max(int(read.times_s.searchsorted(duration_s)), 2)
        if rows > MAX_RECORDING_ROWS or read.times_s[rows - 1] > MAX_RECORDING_S:
            raise InputError(
                f"is over the limit of {MAX_RECORDING_ROWS:,} rows or {MAX_RECORDING_S // 86400} "
                "days. Play a part of it, as in --for 24h.",
                file=signal,
            )
        recording = {"times_s": read.times_s[:rows].tolist(), "values": read.values[:rows].tolist()}
        for note in read.notes:
            typer.echo(note, err=True)
    api = operating.connect(config, url)
    path = api.zone_path(zone)
    end = None
    if duration_s:
        now = datetime.fromisoformat(api.get(path)["time"])
        end = (now + timedelta(seconds=duration_s)).isoformat()
    view = api.put(f"{path}/regulation", {"capacity_kw": capacity_kw, "end": end, "force": force})
    if recording:
        view = api.put(f"{path}/regulation/recording", recording)
    print_result(view, describe(view), as_json)
