import io

from divseg_engine.cli.console import print_error, progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def shown_lines(self):
        """Return what is left on the screen, where a carriage return writes over its line."""
        lines = []
        for written in self.getvalue().split("\n"):
            line = ""
            for text in written.split("\r"):
                line = text + line[len(text) :]
            lines.append(line.rstrip())
        return lines


def test_a_bar_stays_below_messages_and_leaves_no_trace(monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with progress_bar("Exporting") as progress:
        progress(3, 8)
        print_error("a")
        message, bar = terminal.shown_lines()
        assert message == "divseg: a"
        assert bar.startswith("Exporting") and " 3/8 " in bar
    print_error("b")
    assert terminal.shown_lines() == ["divseg: a", "divseg: b", ""]
