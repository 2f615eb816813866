"""The commands that are plain clients of the API server, or need no cluster at all."""
