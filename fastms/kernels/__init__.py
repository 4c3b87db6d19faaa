"""Stands in for the top-level `kernels/` folder, which the wheel installs here.

The stubs beside this file lead mypy there.
"""

from pathlib import Path
from typing import TYPE_CHECKING

__path__ = [str(Path(__file__).resolve().parents[2] / "kernels")]

if TYPE_CHECKING:
    from kernels import likelihood as likelihood
    from kernels import scanning as scanning
