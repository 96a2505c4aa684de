"""`python -m tests.fuzz.guided TARGET FOLDER [-FLAG=VALUE...] [FILE]` runs one target under atheris.

With a file that an earlier run has left, it runs that one input again.
"""

import shutil
import sys
from pathlib import Path

import atheris
from twisted.logger import formatEvent, globalLogPublisher

with atheris.instrument_imports(include=["gateway", "plugins"]):
    from tests.fuzz.samples import WORDS
    from tests.fuzz.targets import SEEDS, Targets
    from tests.support.rig import plugins

    plugins()


def main(name, folder, *arguments):
    store, corpus, words = (Path(folder, f"{name}.{part}") for part in ("store", "corpus", "words"))
    shutil.rmtree(store, ignore_errors=True)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(SEEDS[name]()):
        (corpus / f"seed-{number}").write_bytes(seed)
    words.write_text("".join('"\\x' + word[:64].hex(" ").replace(" ", "\\x") + '"\n' for word in WORDS))
    with atheris.instrument_imports(include=["gateway", "plugins"]):
        target = getattr(Targets(store), name)
    logged = []
    globalLogPublisher.addObserver(lambda event: event.get("log_failure") and logged.append(event))

    def run(data):
        try:
            target(data)
        finally:
            assert not logged, formatEvent(logged[0]) + "\n" + logged[0]["log_failure"].getTraceback()

    flags = [f"-dict={words}", f"-artifact_prefix={folder}/{name}.", "-max_len=4096", "-timeout=20", *arguments]
    replaying = any(not each.startswith("-") for each in arguments)
    atheris.Setup([sys.argv[0], *flags, *([] if replaying else [str(corpus)])], run)
    atheris.Fuzz()


main(*sys.argv[1:])
