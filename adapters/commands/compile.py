"""`streamdmo compile`"""

import argparse
from importlib import import_module

from ..warmup import load_kernels


def main(flags: argparse.Namespace) -> None:
    import_module("streamdmo.kernels.integration")  # which only a problem with nonlinear states loads by itself
    load_kernels()
