"""The command on a terminal. PCOF_BIN names the binary."""

import fcntl
import os
import pty
import select
import subprocess
import termios
import time

import pytest


class Terminal:
    """Runs the command on an 80-column pseudo-terminal."""

    def __init__(self, arguments, environment):
        self.screen, child_end = pty.openpty()
        termios.tcsetwinsize(child_end, (24, 80))
        self.process = subprocess.Popen(
            [os.environ["PCOF_BIN"], *arguments],
            stdin=child_end,
            stdout=child_end,
            stderr=child_end,
            env={"TERM": "xterm", **environment},
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),  # noqa: PLW1509
        )
        os.close(child_end)
        self.unread = b""

    def type(self, keys):
        os.write(self.screen, keys.encode())

    def read_until(self, words=None):
        """What is shown up to the words, or up to the end if there are none."""
        deadline = time.monotonic() + 60
        while words is None or words.encode() not in self.unread:
            assert select.select(
                [self.screen], [], [], max(0, deadline - time.monotonic())
            )[0], self.unread
            try:
                more = os.read(self.screen, 65536)
            except OSError:
                more = b""
            if not more:
                assert words is None, self.unread
                return self.unread.decode()
            self.unread += more
        shown, _, self.unread = self.unread.partition(words.encode())
        return shown.decode()


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*arguments, **environment):
        started.append(Terminal(arguments, {"HOME": str(tmp_path), **environment}))
        return started[-1]

    yield start
    for terminal in started:
        terminal.process.kill()
        terminal.process.wait()
        os.close(terminal.screen)


def test_a_long_wide_table_is_cut_with_a_count(start):
    columns = ", ".join(f"repeat('x', 50) AS c{number}" for number in range(10))
    sql = f"SELECT value, {columns} FROM generate_series(1, 5000)"
    lines = start("query", sql, NO_COLOR="1").read_until().splitlines()
    assert len(lines) == 46
    assert max(map(len, lines)) <= 80
    assert lines[-1].startswith("5,000 rows (40 shown), 11 columns (4 shown)")
    assert "\x1b" not in "".join(lines)
    assert "\x1b[" in start("query", sql).read_until()


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_control_characters_are_escaped(start, form):
    sql = "SELECT chr(27) || '[2J' || chr(155) AS text"
    assert (
        "\\u001b[2J\\u009b"
        in start("query", sql, "--format", form, NO_COLOR="1").read_until()
    )


def test_convert_shows_progress_and_one_closing_line(start, tmp_path):
    (tmp_path / "t.csv").write_text("x\n" + "1\n" * 300_000)
    shown = start("convert", tmp_path / "t.csv", tmp_path / "t.pcof").read_until()
    assert "Converting" in shown
    assert "300,000 rows, 600 kB → " in shown.splitlines()[-1]


def test_the_shell_cancels_and_remembers(start):
    shell = start("query")
    shell.read_until("pcof> ")
    shell.type("SELECT value * 1000 FROM generate_series(1, 9000000000000);\r")
    shell.read_until(" 40000 ")
    shell.type("\x03")
    shell.read_until("cancelled")
    shell.read_until("pcof> ")
    shell.type("SELECT 6 *\r")
    shell.read_until("-> ")
    shell.type("7 AS answer;\r")
    assert " 42 " in shell.read_until("1 row")
    shell.read_until("s")
    shell.read_until("pcof> ")
    shell.type("\x04")
    assert shell.process.wait(60) == 0

    again = start("query")
    again.read_until("pcof> ")
    again.type("\x1b[A")
    again.read_until("7 AS answer;")
