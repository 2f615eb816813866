"""Real processes under load and faults, judged from the side of the nodes and xApps: `python -m submgr_lab.chaos`."""
