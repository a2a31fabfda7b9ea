"""The `--expected-skips` option, with which a test that skips for any other reason fails."""

import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--expected-skips", type=Path, metavar="FILE", help="fail on a skip that this file lacks"
    )


def pytest_configure(config):
    if file := config.getoption("expected_skips"):
        config.pluginmanager.register(SkipGuard(tomllib.loads(file.read_text("utf-8"))["skip"]))


class SkipGuard:
    def __init__(self, expected):
        self._expected = expected

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self):
        return self._checked((yield))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_make_collect_report(self):
        return self._checked((yield))

    def _checked(self, report):
        if report.skipped and not hasattr(report, "wasxfail"):
            _, _, reason = report.longrepr
            if not any(_covers(entry, report.nodeid, reason) for entry in self._expected):
                report.outcome, report.longrepr = "failed", f"This skip is not expected. {reason}"
        return report


def _covers(entry, test, reason):
    return entry["reason"] in reason and any(fnmatchcase(test, each) for each in entry["tests"])
