"""Speed and memory, as ratios within one run. `make bench` runs them all."""

import os

# Times that include compilation must not depend on what ran before. Child processes inherit this.
os.environ["MPRK_CACHE"] = ""
