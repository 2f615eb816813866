"""`submgr watch` and `submgr collect`: an xApp, in a process of its own, that shows what nodes report.

A target (`targets`) says which E2Subscriptions to show, and `membership` makes those that the watcher needs for that.
`receiver` turns their indications into rows, which go to a file (`formats`), a live table or Prometheus.
"""


class WatchError(Exception):
    """The watch cannot start or go on. The text tells the user why."""
