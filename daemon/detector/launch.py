"""`python -S launch.py MODULE [ARGUMENT]...` runs the `main` of one of sidestep's modules.

The detector and the forwarder need only the standard library. Without `site` they are spared
whatever other packages have Python import at its start, but it is `site` that would find sidestep.
"""

import sys
from types import ModuleType

if __name__ == "__main__":
    package = sys.modules["sidestep"] = ModuleType("sidestep")
    package.__path__ = [__file__.rsplit("/", 3)[0]]
    del sys.argv[0]
    __import__(sys.argv[0], fromlist=["main"]).main()
