"""Put MicroPython, the firmware and its settings on a plug, and test it."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from gridflock_hil.plug_files import board_names, flash_files, load_board, new_config
from gridflock_plug.update.wire import QUANTITIES
from gridflock_plug.wifi.wire import PORT
from gridflock_protocol.release import load_update_key, public_update_key
from gridflock_runtime.errors import InputError
from gridflock_runtime.key_files import write_whole
from gridflock_tools.commands._flags import UPDATE_KEY, UpdateKeyOption
from gridflock_tools.flashing.bootloader import Bootloader
from gridflock_tools.flashing.micropython import MicroPython, chip_title, fetch_pinned
from gridflock_tools.flashing.port import find_port, open_port
from gridflock_tools.flashing.prompt import PROMPT_FILE, Prompt
from gridflock_tools.flashing.records import RECORDS, PlugRecord, qr_text, write_label
from gridflock_tools.output import INTERRUPTED, Result, printable, progress

WARNING = """\
DANGER: a plug must never be on the mains while it is open or wired to a computer.
Its circuit is live, ground included. That can kill you, and it destroys the computer.
Take it out of the wall, and power it from the adapter's 3.3 V alone."""


def command(
    board: Annotated[str | None, "One of --list-boards."] = None,
    port: Annotated[str | None, "By default, the only USB adapter."] = None,
    wifi: Annotated[str | None, "NAME", "Left out, the plug asks on its own page."] = None,
    password: Annotated[
        str | None, "$GRIDFLOCK_WIFI_PASSWORD", "The network's. Asked for if needed."
    ] = None,
    gateway: Annotated[str, "IP", "Needed only if it is on another subnet."] = "",
    gateway_port: Annotated[int, (1, 65535), "Under its [wifi]."] = PORT,
    calibration: Annotated[
        str | None, "V,I,P", "The factors that `home calibrate` found for its like."
    ] = None,
    micropython: Annotated[Path | None, "FILE", "In place of the pinned release."] = None,
    baud: Annotated[int, typer.Option(min=9600, max=2_000_000)] = 460800,
    backup: Annotated[bool, "Save the vendor's firmware first."] = True,
    image: Annotated[Path | None, "FILE", "Write one image for many plugs instead."] = None,
    flash_mb: Annotated[int, (2, 16), "The flash's size, for --image."] = 4,
    test_only: Annotated[bool, "Test a flashed plug, and print its code."] = False,
    restore: Annotated[bool, "Put the vendor's firmware back."] = False,
    list_boards: Annotated[bool, typer.Option("--list-boards")] = False,
    yes: Annotated[bool, "The plug is off the mains."] = False,
    records: Annotated[Path, "DIR", "Keeps backups, labels and MicroPython."] = RECORDS,
    update_key: UpdateKeyOption = UPDATE_KEY,
) -> Result:
    if list_boards + test_only + restore + bool(image) > 1:
        raise InputError("give only one of --list-boards, --image, --test-only and --restore.")
    if list_boards:
        return _list_boards()
    if not (board or test_only):
        raise InputError(f"give --board: one of {', '.join(board_names())}.")
    spec, records = load_board(board) if board else {}, records.expanduser()
    port = "" if image else _safe_port(port, yes)
    try:
        if restore:
            return _restore(port, baud, spec["chip"], records)
        if test_only:
            return _test(port, records, None)
        network = _network(spec, wifi, password, gateway)
        config = new_config(spec, network=network, port=gateway_port, with_identity=not image)
        if calibration:
            config["calibration"] = _factors(calibration)
        key = load_update_key(update_key.expanduser(), create=True)
        config["update_key"] = public_update_key(key)
        with progress("Fetching MicroPython") as show:
            file = micropython or fetch_pinned(spec["chip"], records / "micropython", show)
        build = MicroPython.read(file, spec["chip"])
        if image:
            return _write_image(image, build, config, flash_mb)
        return _test(port, records, _write_plug(port, baud, build, config, records, backup))
    except KeyboardInterrupt:
        _say("Interrupted. Run the same command again, and it finishes the job.")
        raise typer.Exit(INTERRUPTED) from None


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _list_boards() -> Result:
    boards = [load_board(name) for name in board_names()]
    lines = []
    for each in boards:
        each["link"] = "zigbee" if "xbee" in each else "wifi"
        parts = f"{chip_title(each['chip']):9} {each['meter']['chip']:8} {each['link']:7}"
        lines.append(f"{each['name']:21} {parts} {each['max_current_a']:2} A  {each['title']}")
    return Result({"boards": boards}, lines)


def _safe_port(port: str | None, confirmed: bool) -> str:
    """One that opens, once the user has said that the plug is off the mains."""
    _say(WARNING)
    if not confirmed and not (
        sys.stdin.isatty() and typer.confirm("Is the plug off the mains?", err=True)
    ):
        raise InputError("nothing was done. Once the plug is off the mains, say so, or give --yes.")
    port = port or find_port()
    open_port(port).close()
    return port


def _network(
    board: dict[str, Any], name: str | None, password: str | None, gateway: str
) -> dict[str, str] | None:
    if name is None:
        if gateway:
            raise InputError("--gateway goes with a network. Give --wifi too.")
        return None
    if "xbee" in board:
        raise InputError(f"{board['name']} speaks Zigbee. Leave --wifi out.")
    if password is None:
        if not sys.stdin.isatty():
            raise InputError("give the network's password in GRIDFLOCK_WIFI_PASSWORD.")
        password = typer.prompt("Wi-Fi password", "", hide_input=True, show_default=False, err=True)
    return {"name": name, "password": password or "", "gateway": gateway}


def _factors(text: str) -> dict[str, float]:
    try:
        factors = dict(zip(QUANTITIES, map(float, text.split(",")), strict=True))
    except ValueError:
        factors = {}
    if not factors or not all(0.4 <= factor <= 2.5 for factor in factors.values()):
        raise InputError("--calibration takes three factors from 0.4 to 2.5, like 1.02,0.97,0.99.")
    return factors


def _content(build: MicroPython, config: dict[str, Any], flash_bytes: int) -> bytes:
    return build.with_files({**flash_files(config), PROMPT_FILE: b""}, flash_bytes)


def _write_image(path: Path, build: MicroPython, config: dict[str, Any], flash_mb: int) -> Result:
    content = b"\xff" * build.offset + _content(build, config, flash_mb << 20)
    write_whole(path, content)
    lines = [
        f"Wrote {path}, for plugs with exactly {flash_mb} MB of flash. For each plug:",
        f"  esptool --chip {config['board']['chip']} write-flash 0 {path}",
        "  gridflock flash --test-only",
    ]
    fields = {"board": config["board"]["name"], "image": str(path), "bytes": len(content)}
    return Result(fields, lines)


def _write_plug(
    port: str, baud: int, build: MicroPython, config: dict[str, Any], records: Path, backup: bool
) -> Path | None:
    """Returns where the vendor's firmware is kept."""
    chip = config["board"]["chip"]
    with open_port(port) as line:
        _say(f"Looking for the chip on {port}.")
        plug = Bootloader(line, chip, baud)
        _say(f"Found an {chip_title(chip)}, {plug.mac}, with {plug.flash_bytes >> 20} MB of flash.")
        record = PlugRecord(records, plug.mac)
        if backup and record.is_untouched:
            with progress("Saving the vendor's firmware") as show:
                write_whole(record.vendor_firmware, plug.read(show))
            _say(f"Saved the vendor's firmware as {record.vendor_firmware}.")
        record.keep_identity(config)
        with progress("Writing") as show:
            plug.write(build.offset, _content(build, config, plug.flash_bytes), show)
        _say("Wrote and verified MicroPython, the firmware and its settings.")
        plug.restart()
    return record.vendor_firmware if record.vendor_firmware.exists() else None


def _restore(port: str, baud: int, chip: str, records: Path) -> Result:
    with open_port(port) as line:
        plug = Bootloader(line, chip, baud)
        path = PlugRecord(records, plug.mac).vendor_firmware
        if not path.exists() or path.stat().st_size != plug.flash_bytes:
            raise InputError(
                "this plug has no whole backup. Give the --records that it was flashed with.",
                file=path,
            )
        with progress("Writing the vendor's firmware") as show:
            plug.write(0, path.read_bytes(), show)
        plug.restart()
    return Result({"restored": str(path)}, [f"The plug holds {path} again."])


def _test(port: str, records: Path, saved: Path | None) -> Result:
    hint = "Take the boot pin off ground, and cut the plug's 3.3 V for a second. Waiting."
    with contextlib.closing(Prompt(port, lambda: _say(hint))) as prompt:
        _say("Running the self-test.")
        result = prompt.test_and_release()
    marks = {True: "ok", False: "FAILED", None: "untested"}
    lines = [
        printable(f"{marks[check['ok']]:9} {name}: {check['detail']}")
        for name, check in sorted(result["checks"].items())
    ]
    result["vendor_firmware"] = saved and str(saved)
    if not result["ok"]:
        result.pop("install_code", None)
        lines.append("The plug stays switched off. Mend that, and run: gridflock flash --test-only")
        return Result(result, lines, failed=True)
    code = result["install_code"]
    result["label"] = str(write_label(records, result["address"], code))
    lines.append(qr_text(code))
    lines.append(f"Its label is {result['label']}. The code is its key: keep it private.")
    if "setup_network" in result:
        lines.append(
            f"Its own network, for changing Wi-Fi, is {result['setup_network']}, with the "
            f"password {result['setup_password']}."
        )
    lines += [
        "Remove the wires, close the case, and only then plug it in. On the gateway:",
        f"  gridflock home join --install-code '{code}'",
    ]
    return Result(result, lines)
