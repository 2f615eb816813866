"""What both services need to run as a process: config, logs, health, leadership and callbacks."""
