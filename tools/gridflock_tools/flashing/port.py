"""Finds the serial adapter and opens it, or says why it cannot."""

import errno
import grp
import os

import serial
from serial.tools.list_ports import comports

from gridflock_runtime.errors import InputError

CONSOLE_BAUD = 115200


def find_port() -> str:
    adapters = [found for found in comports() if found.vid is not None]
    if not adapters:
        raise InputError("no USB serial adapter is connected. Plug it in, or give --port.")
    if len(adapters) > 1:
        choices = ", ".join(f"{each.device} ({each.description})" for each in adapters)
        raise InputError(f"there are several serial adapters: {choices}. Choose one with --port.")
    return str(adapters[0].device)


def open_port(name: str) -> serial.Serial:
    try:
        return serial.Serial(name, CONSOLE_BAUD, timeout=0.1, write_timeout=10, exclusive=True)
    except serial.SerialException as error:
        if error.errno in (errno.EACCES, errno.EPERM):
            cause = (
                f"you may not use this port. Run `sudo usermod -aG {_group_of(name)} $USER`, "
                "and log in again."
            )
        elif error.errno in (errno.EAGAIN, errno.EBUSY):
            cause = (
                "another program has this port open. Close any serial monitor, stop a gateway "
                "or ModemManager that uses it, and run this again."
            )
        elif error.errno == errno.ENOENT:
            cause = "there is no such port. Plug the adapter in, or leave --port out."
        else:
            cause = "is not a serial port that can be used. Check --port, and the adapter's cable."
        raise InputError(cause, file=name) from None


def _group_of(name: str) -> str:
    try:
        group = os.stat(name).st_gid
        return grp.getgrgid(group).gr_name if group else "dialout"
    except (OSError, KeyError):
        return "dialout"
