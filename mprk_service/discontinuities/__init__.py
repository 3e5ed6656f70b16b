"""Where a solution is not smooth: switches, pulses and events.

An event is a trigger and an action; a switch is a trigger alone. `schedule.py` holds all of them
that are known before a run, and every kind of run and of reference follows it. Switches that depend
on the state are met on the way, with the tests in `crossings.py`; events that do, in `triggers/`.
"""
