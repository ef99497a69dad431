"""`streamdmo init`"""

import argparse
import shlex

from ..errors import UserError
from ..examples.feeds import FOLDER


def main(flags: argparse.Namespace) -> None:
    name, example = shlex.quote(str(flags.file)), FOLDER / f"{flags.example}.toml"
    texts = {flags.file: example.read_text(encoding="utf-8").replace("FILE", name)}
    if (model := example.with_suffix(".py")).exists():
        texts[flags.file.with_name(model.name)] = model.read_text(encoding="utf-8")
    for path in texts:
        if path.exists():
            raise UserError(f"{path} exists already; name another {'file' if path is flags.file else 'folder'}")
    for path, text in texts.items():
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise UserError(f"{path}: {error.strerror}") from None
    print(f"Wrote {' and '.join(map(str, texts))}. Next: streamdmo check {name}")
