"""Coverage-guided fuzzing of the SEG-Y, SU and text parsers. Not run by the tests.

    pip install atheris
    python tests/support/fuzz.py segy|su|text CORPUS_FOLDER -max_total_time=300

Add each input that it finds to test_damage.py, through `survives`.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import files


def seeds(kind):
    x = files.gather(3, 20)
    if kind == "su":
        return [files.su(x), files.su(x, ">", delay=8) + files.su(x[:, :9], ">")]
    if kind == "segy":
        rev2 = {3501: ("B", 2), 3507: ("i", 1)}
        return [files.segy(x, code=1), files.segy(x, "<", 3, binary=rev2, more=bytes(240))]
    texts = (
        "# a\nt (ms),w\n0,1.5\n1,2D0\n2,-3\n",
        "0,1;2,5\r\n0,2;3,5\r\n",
        "0 .1 3\n1.\n2.\n3.\n",
    )
    return [text.encode(encoding) for text in texts for encoding in ("utf-8", "utf-16")]


def main():
    import atheris

    with atheris.instrument_imports(include=["tdtcli"]):
        from tdtcli.errors import Notes, TdtError
        from tdtcli.formats.registry import FORMATS
        from tdtcli.options.settings import Settings
        from tdtcli.workflow.job import Job
        from tdtcli.workflow.one_file import transform_file

        assert all(entry.reader and entry.writer for entry in FORMATS.values())

    kind, corpus = sys.argv.pop(1), Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds(kind)):
        (corpus / f"seed{number}").write_bytes(seed)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input" + FORMATS[kind].suffixes[0])
        job = Job(path, Path("/dev/null"), Settings("inverse"), reapply=True)
        resampled = replace(job, settings=Settings("inverse", out_samples=7))

        def try_one(content):
            path.write_bytes(content)
            try:
                for each in (job, resampled, replace(job, out_format="segy")):
                    transform_file(each, Notes())
            except TdtError:
                pass

        atheris.Setup(sys.argv, try_one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
