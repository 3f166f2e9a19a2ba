"""The `hil` command: each module parses one command, calls the library and prints."""

COMMANDS = {
    ("Start here", "hil.cli"): "demo find init characterize list",
    ("At the bench", "hil.cli.bench"): "plan commission check run resume off watch sim",
    ("With recordings", "hil.cli.recordings"): (
        "import_ info identify replay validate cycles report export"
    ),
}
"""For each panel of the help and its package, the modules that hold a `command`."""
