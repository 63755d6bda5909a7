"""Run a neighbourhood on this machine, and watch a cap hold."""

import logging
import os
import sys
import webbrowser
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Annotated

import typer

from gridflock_runtime.daemon import run_until_stopped
from gridflock_tools.commands._flags import TracesOption
from gridflock_tools.demo.page import serving
from gridflock_tools.demo.scene import Script
from gridflock_tools.demo.show import Show
from gridflock_tools.output import JsonFlag, OutOption, SeedOption, print_result, progress


def command(
    headless: Annotated[
        bool, typer.Option("--headless", help="Run the scripted day with no page, and exit.")
    ] = False,
    out: OutOption = None,
    traces: TracesOption = None,
    frequency: Annotated[Path | None, "F", "A frequency recording for the plugs' meters."] = None,
    homes: Annotated[int, typer.Option(min=100, max=2000, help="Light homes with a washer.")] = 600,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The page's; 0 is any free one.")] = 0,
    seed: SeedOption = 0,
    as_json: JsonFlag = False,
) -> None:
    if out:
        out.mkdir(parents=True, exist_ok=True)
    show = Show(Script(traces or (), frequency, homes, seed, headless))
    # On the fast clock a busy second expires messages. The show reports a lag that matters.
    logging.getLogger("gridflock_runtime.drops").setLevel(logging.ERROR)
    ended = False

    def on_end() -> None:
        nonlocal ended
        ended = True
        if not headless:
            finish()

    def finish() -> None:
        lines = show.lines()
        if out:
            show.write(out)
            lines.append(f"The report is {out / 'report.html'}")
        print_result(show.summary(), lines, as_json)
        sys.stdout.flush()

    async def play() -> None:
        async with AsyncExitStack() as stack:
            if headless:
                await show.play(stack.enter_context(progress("The scripted day")), on_end)
                return
            address = await stack.enter_async_context(serving(show, port))
            print(f"The demo is at {address} Ctrl-C stops it.", file=sys.stderr, flush=True)
            # With no desktop, Python would start a text browser in this very terminal.
            if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
                webbrowser.open(address)
            await show.play(lambda _: None, on_end)

    run_until_stopped(play())
    if headless:
        if not ended:
            raise typer.Exit(130)
        finish()
