"""The calibration study: real fits to made-up people, whose truth is known. Run `python -m tests.calibration`."""
