"""`streamdmo init`"""

import argparse
import shlex

from ..errors import UserError
from ..examples.feeds import FOLDER


def main(flags: argparse.Namespace) -> None:
    name, example = shlex.quote(str(flags.file)), FOLDER / f"{flags.example}.toml"
    texts = {flags.file: example.read_text(encoding="utf-8").replace("FILE", name)}
    for pattern in (".py", "_*.toml", "_*.csv"):  # its model, its parts and its tables
        for path in sorted(FOLDER.glob(flags.example + pattern)):
            texts[flags.file.with_name(path.name)] = path.read_text(encoding="utf-8")
    for path in texts:
        if path.exists():
            raise UserError(f"{path} exists already; name another {'file' if path is flags.file else 'folder'}")
    for path, text in texts.items():
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise UserError(f"{path}: {error.strerror}") from None
    print(f"Wrote {', '.join(map(str, texts))}. Next: streamdmo check {name}")
