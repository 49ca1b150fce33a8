# SPDX-License-Identifier: GPL-3.0-or-later
"""A QEMU machine whose screen and serial terminal can be read and typed on."""

import contextlib
import json
import re
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyte  # type: ignore[import]

# Generous, since an emulated machine on a busy host is slow; nothing waits this long when it works.
PATIENCE_SECONDS = 300.0
OVMF = Path("/usr/share/OVMF")

_SERIAL_KEYS = {"ret": "\r", "esc": "\x1b", "tab": "\t", "up": "\x1b[A", "down": "\x1b[B",
                "right": "\x1b[C", "left": "\x1b[D", "f1": "\x1bOP", "backspace": "\b"}
_KEY_CODES = {" ": "spc", "\r": "ret", "/": "slash", "-": "minus", ".": "dot", "=": "equal"}


class MachineError(Exception):
    """The machine did not do what was expected. The message shows what it displayed."""


def file_option(path: Path) -> str:
    return "file=" + str(path).replace(",", ",,")


def stick(image: Path, boot: bool = True) -> list[str]:
    return ["-drive", f"if=none,id=stick,format=raw,{file_option(image)}", "-device",
            "usb-storage,drive=stick,removable=on" + (",bootindex=0" if boot else "")]


def sata_disk(image: Path, serial: str = "SAMPLE01", port: int = 0) -> list[str]:
    return ["-drive", f"if=none,id={serial},format=raw,{file_option(image)}",
            "-device", f"ide-hd,drive={serial},bus=ide.{port},serial={serial},model=Sample disk"]


def secure_boot(directory: Path) -> list[str]:
    """UEFI firmware that trusts Microsoft's keys alone, as a PC from a shop does."""
    variables = Path(shutil.copy(OVMF / "OVMF_VARS_4M.ms.fd", directory))
    code = OVMF / "OVMF_CODE_4M.ms.fd"
    return ["-machine", "smm=on", "-global", "driver=cfi.pflash01,property=secure,value=on",
            "-drive", f"if=pflash,format=raw,readonly=on,{file_option(code)}",
            "-drive", f"if=pflash,format=raw,{file_option(variables)}"]


def qemu_command(devices: Sequence[str]) -> list[str]:
    """A PC with 512 MB, a USB controller, and no network unless `devices` has one."""
    # Always emulated: inside a virtual machine, /dev/kvm may open and yet fail to run the guest.
    return ["qemu-system-x86_64", "-nodefaults", "-machine", "q35", "-accel", "tcg",
            "-m", "512", "-vga", "std", "-display", "none", "-no-reboot", "-device", "qemu-xhci",
            *devices]


class Console(ABC):
    """Something to read and to type on. Special keys have QEMU's names, such as "ret"."""

    def __init__(self, machine: "Machine") -> None:
        self.machine = machine

    @abstractmethod
    def text(self) -> str:
        """What it shows now."""

    @abstractmethod
    def press(self, key: str) -> None:
        """Presses one key."""

    def type(self, text: str) -> None:
        for character in text:
            self.press(character)

    def settled_text(self) -> str:
        """What it shows once it has stopped changing."""
        before, now = None, self.text()
        while now != before:
            time.sleep(0.3)
            before, now = now, self.text()
        return now

    def expect(self, pattern: str) -> re.Match[str]:
        return self.machine.wait_for(pattern, self.text)


class Screen(Console):
    """The keyboard and the VGA text mode, which is in use after a BIOS boot only."""

    def text(self) -> str:
        dump = self.machine.directory / "vga"
        self.machine.command("pmemsave", val=0xB8000, size=0x8000, filename=str(dump))
        # The console scrolls by moving the start address, which the CRT controller holds.
        start = self._register(0x0C) << 8 | self._register(0x0D)
        cells = dump.read_bytes()[::2][start:start + 80 * 25].decode("cp437")
        return "\n".join(cells[at:at + 80].rstrip() for at in range(0, len(cells), 80))

    def _register(self, index: int) -> int:
        def monitor(line: str) -> str:
            return str(self.machine.command("human-monitor-command", **{"command-line": line}))

        # The guest may be between choosing a register and writing to it.
        self.machine.command("stop")
        chosen = monitor("i /b 0x3d4").split()[-1]
        monitor(f"o /b 0x3d4 {index}")
        value = int(monitor("i /b 0x3d5").split()[-1], 16)
        monitor(f"o /b 0x3d4 {chosen}")
        self.machine.command("cont")
        return value

    def press(self, key: str) -> None:
        codes = ["shift", key.lower()] if key.isupper() else [_KEY_CODES.get(key, key)]
        for down in (True, False):
            self.machine.command("input-send-event", events=[
                {"type": "key", "data": {"down": down, "key": {"type": "qcode", "data": code}}}
                for code in codes])
        time.sleep(0.05)


class Serial(Console):
    """An 80 by 24 terminal on the first serial port."""

    def __init__(self, machine: "Machine", line: socket.socket) -> None:
        super().__init__(machine)
        self._line = line
        self._screen = pyte.Screen(80, 24)
        self._stream = pyte.ByteStream(self._screen)
        self._received = bytearray()
        self._shown_bytes = 0
        # QEMU sends a byte at a time, and the guest stalls once some hundred are unread.
        self.reader = threading.Thread(target=self._receive, daemon=True)
        self.reader.start()

    def _receive(self) -> None:
        with contextlib.suppress(ConnectionResetError):
            while data := self._line.recv(65536):
                self._received += data
                time.sleep(0.002)

    def text(self) -> str:
        fresh = bytes(self._received[self._shown_bytes:])
        self._shown_bytes += len(fresh)
        self._stream.feed(fresh)
        return "\n".join(row.rstrip() for row in self._screen.display)

    def log(self) -> str:
        """All that was ever printed."""
        return bytes(self._received).decode(errors="replace").replace("\r", "")

    def press(self, key: str) -> None:
        self._line.sendall(_SERIAL_KEYS.get(key, key).encode())

    def run(self, command: str) -> str:
        """Runs a command in the shell that is on this line, and returns what it printed."""
        start = len(self.log())
        self.type(f"echo BEGIN''S; {command}; echo END''S\r")
        return self.machine.wait_for(r"(?s)BEGINS\n(.*)ENDS\n", lambda: self.log()[start:])[1]


class Machine:
    """Starts at once. Use it in a `with`, which cuts the power at the end."""

    def __init__(self, devices: Sequence[str]) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="madrescue-qemu-"))
        (control, far_control), (line, far_line) = socket.socketpair(), socket.socketpair()
        self._sockets = (control, line)
        self.started = time.monotonic()
        with far_control, far_line, open(self.directory / "errors", "wb") as errors:
            self.process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *qemu_command(devices),
                 "-chardev", f"socket,id=control,fd={far_control.fileno()}",
                 "-mon", "chardev=control,mode=control",
                 "-chardev", f"socket,id=line,fd={far_line.fileno()}", "-serial", "chardev:line"],
                pass_fds=(far_control.fileno(), far_line.fileno()),
                stdin=subprocess.DEVNULL, stderr=errors)
        self._replies = control.makefile("r")
        self.screen = Screen(self)
        self.serial = Serial(self, line)
        try:
            self.command("qmp_capabilities")
        except MachineError:
            self.__exit__()
            raise

    def __enter__(self) -> "Machine":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        self.serial.reader.join()
        self._replies.close()
        for end in self._sockets:
            end.close()
        shutil.rmtree(self.directory)

    def _failure(self, what: str, shown: str = "") -> MachineError:
        errors = (self.directory / "errors").read_text()
        return MachineError(f"{what}\n{errors}{shown or self.serial.text()}")

    def command(self, name: str, **arguments: object) -> Any:
        """Runs a QMP command."""
        try:
            self._sockets[0].sendall(json.dumps({"execute": name, "arguments": arguments}).encode())
            for line in self._replies:
                reply = json.loads(line)
                if "error" in reply:
                    raise self._failure(f"{name}: {reply['error']['desc']}")
                if "return" in reply:
                    return reply["return"]
        except ConnectionError:
            pass
        raise self._failure("QEMU has stopped")

    def wait_for(self, pattern: str, read: Callable[[], str]) -> re.Match[str]:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            running = self.process.poll() is None
            if not running:
                self.serial.reader.join()
            shown = read()
            if found := re.search(pattern, shown):
                return found
            if not running or time.monotonic() > deadline:
                raise self._failure(f"never saw {pattern!r}", shown[-4000:])
            time.sleep(0.2)

    def wait_for_power_off(self) -> None:
        try:
            self.process.wait(PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            raise self._failure("the machine is still on") from None
        self.serial.reader.join()

    def screenshot(self, path: Path) -> None:
        self.command("screendump", filename=str(path), format="png")
