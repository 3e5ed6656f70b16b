"""Run the parts that are named, or all. A part's `main` exits or raises if its check fails."""

import subprocess
import sys
import traceback
from importlib import import_module

PARTS = ("wheels", "arm", "windows", "images")


def passes(part: str) -> bool:
    print(f"== {part}", flush=True)
    try:
        import_module(f"platforms.{part}").main()
    except SystemExit as stop:
        if stop.code:
            print(stop.code, file=sys.stderr)
        return not stop.code
    except subprocess.SubprocessError as error:
        print(error, file=sys.stderr)
        return False
    except Exception:
        traceback.print_exc()
        return False
    return True


def main() -> None:
    parts = sys.argv[1:] or PARTS
    if not set(parts) <= set(PARTS):
        sys.exit(f"usage: python -m platforms [{' | '.join(PARTS)}] ...")
    verdicts = {part: passes(part) for part in parts}
    for part, passed in verdicts.items():
        print(f"{part}: {'passed' if passed else 'FAILED'}")
    sys.exit(not all(verdicts.values()))


if __name__ == "__main__":
    main()
