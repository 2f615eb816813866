"""The commands that are plain clients of the API server, or need no cluster at all.

`cli` has their arguments. They read the cluster through `cluster` and users' files through `files`, and print through
`text`. Each builds one report, which `-o json` prints as it is. The rules are the operator's own, and are imported.
"""


class CommandError(Exception):
    """The command cannot go on. The text tells the user why."""
