"""Where the firmware, the profiles and the HIL suite are: in the wheel, or in the checkout."""

from pathlib import Path

import balancer

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent.parent

BOARDS = _ROOT / "boards"
HIL_TESTS = _ROOT / "hil_tests"
FIRMWARE_MAIN = _ROOT / "firmware" / "main.py"
FIRMWARE_PACKAGE = Path(balancer.__file__).resolve().parent
