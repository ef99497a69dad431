"""`streamdmo compile`"""

import argparse

from ..warmup import load_kernels


def main(flags: argparse.Namespace) -> None:
    load_kernels()
