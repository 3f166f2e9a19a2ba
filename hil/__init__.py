"""A hardware-in-the-loop battery test bench."""
