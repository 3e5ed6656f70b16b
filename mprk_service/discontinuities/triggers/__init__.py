"""Events with `when`, which only a run can place. All of this is arithmetic on Vectors, so runs and
references follow the same rules, and each lane of a kernel goes its own way.

    edges.py     the comparisons in the conditions, and on which side of each a run is
    search.py    whether a step may stand, or which shorter one to try to land on an instant
    agenda.py    what happens at an instant: triggers, delays, priorities and firings
"""
