"""`submgr bench`: the real operator driven from outside, beside the floor and, if given, the Go submgr."""
