"""Runs test modules on MicroPython, which has no pytest: `micropython run_tests.py test_a test_b`."""

import sys

sys.path.insert(1, sys.path[0] + "/..")
passed = 0
for module_name in sys.argv[1:]:
    module = __import__(module_name)
    for name in sorted(dir(module)):
        if name.startswith("test_"):
            getattr(module, name)()
            passed += 1
print("ran", passed, "tests")
