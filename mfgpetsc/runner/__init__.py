"""One solve from end to end: its options, checks, route, report and files."""
