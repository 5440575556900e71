"""The command line and the printed table that the reproduced studies share."""

import argparse


def quick(description):
    """Whether the script was run with --quick."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="run a part of the study, in under a minute")
    return parser.parse_args().quick


class Table:
    """Prints our values beside the reference's, and keeps the names of those out of tolerance."""

    def __init__(self):
        self.checked, self.misses = 0, []
        print(f"{'':58}{'ours':>11}{'reference':>11}{'tolerance':>11}")

    def add(self, name, ours, reference, within=0.0, share=0.0):
        """The tolerance is the larger of `within` and a `share` of the reference. With neither, no test."""
        ours, tolerance = float(ours), max(within, share * abs(reference))
        missed = tolerance > 0 and not abs(ours - reference) <= tolerance
        self.checked += tolerance > 0
        self.misses += [name] * missed
        limit = f"{tolerance:.2g}" if tolerance else "none"
        print(f"{name:58}{ours:11.4g}{reference:11.4g}{limit:>11}{'  MISS' * missed}", flush=True)
