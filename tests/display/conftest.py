import subprocess
import sys
from importlib.util import find_spec

import pytest


@pytest.fixture(scope="session")
def qt():
    """Skip unless Qt can open an offscreen window. It is tried in a child, as a failure aborts."""
    if not all(map(find_spec, ("PySide6", "pyqtgraph", "pytestqt"))):
        pytest.skip("the plot extra or pytest-qt is not installed")
    code = "from PySide6.QtWidgets import QApplication; QApplication([])"
    trial = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    if trial.returncode:
        pytest.skip(f"Qt cannot load: {trial.stderr.strip()[-200:]}")


@pytest.fixture(autouse=True)
def _quick_terminal(monkeypatch):
    monkeypatch.setattr("rtkf._display.status_lines._TICK_S", 0.02)
