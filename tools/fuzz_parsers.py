"""Fuzzes the file readers, with their Cython parsers built under AddressSanitizer and UBSan.

Usage: python tools/fuzz_parsers.py [SECONDS] [SEED]

The build goes to a temporary folder, so the checkout is left as it is. A run fails on a sanitizer
report, on any exception but WibreathError, on a packet that is not finite or out of order, when
two chunkings of a text differ, and past a cap on time or memory. The input that did it is saved as
fuzz-failure.bin.
"""

import gzip
import io
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
import warnings
import zipfile
from itertools import pairwise
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PARSERS = (
    *("text/_scan", "esp32/_buffers", "esp32/_stamps", "esp32/_trays"),
    *("links/_nodes", "links/_shapes", "links/_timeline"),
)
MOST_SECONDS, MOST_MEGABYTES = 20, 2000  # for one file, and for the process
ASAN_OPTIONS = "detect_leaks=0:quarantine_size_mb=32"
SANITIZE = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
TOKENS = [
    *(b"CSI_DATA", b"1a:00:00:00:00:00", b"2026-03-01 12:00:01.5", b"12:00", b"1e999", b"1e-999"),
    *(b"\x1b[0m", b"QUJD" * 35, b"9" * 30, b"1+2j", b"0j", b"(7)", b"1,5;", b"->", b"13,10", b'""'),
    *(b"\xff" * 4, bytes(4), b"time,csi\n", *(bytes([byte]) for byte in b'[]",;:-.\t \r\n')),
]


def build(folder: Path) -> None:
    package = folder / "wibreath"
    shutil.copytree(ROOT / "src/wibreath", package)
    for name in PARSERS:
        source = package / "io" / name
        subprocess.run([sys.executable, "-m", "cython", "-3", f"{source}.pyx"], check=True)
        target = f"{source}{sysconfig.get_config_var('EXT_SUFFIX')}"
        flags = ("-shared", "-fPIC", "-O1", "-g1", "-fwrapv", "-w", *SANITIZE)
        include = f"-I{sysconfig.get_path('include')}"
        subprocess.run(["gcc", *flags, include, f"{source}.c", "-o", target], check=True)


def run_sanitized(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        build(Path(folder))
        runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True)
        environment = os.environ | {
            "LD_PRELOAD": runtime.strip(),
            "ASAN_OPTIONS": f"{ASAN_OPTIONS}:hard_rss_limit_mb={MOST_MEGABYTES}",
            "PYTHONMALLOC": "malloc",  # Python's own pools would hide an overrun of a short text
            "PYTHONPATH": os.pathsep.join([folder, str(ROOT / "tests" / "support")]),
        }
        current = Path(folder) / "input"
        command = [sys.executable, __file__, "--worker", str(current), *arguments]
        status = subprocess.run(command, env=environment).returncode
        if status and current.exists():
            shutil.copy(current, "fuzz-failure.bin")
        return status


def seeds() -> tuple[list[bytes], list[bytes]]:
    """Sound files to damage: texts, and the other formats."""
    import numpy as np
    from scipy.io import savemat

    import binary_files as files
    import esp32_logs as logs
    import live_rig as rig
    from wibreath.io.formats.recording import Recorder

    frames = logs.frames(logs.block(logs.channel(40)))
    loggers = [logs.esp_csi, logs.esp_csi_he, logs.csi_tool, logs.bare, logs.Frame.joined]
    loggers += [
        lambda f: logs.console(f, encode=True),
        lambda f: logs.bare(f).replace(",10,", ",13,10,").rsplit(",", f.values.count(10))[0],
        lambda f: f"0:{f.mac}:{f.joined(':')}:{f.stamp_us}:",
        lambda f: f"{20260301120000 + f.stamp_us / 1e6:.2f},{f.joined()}",
        lambda f: f'{{"tv_sec": 1720000000, "tv_usec": {f.stamp_us % 10**6}, "csi": {f.values}}}',
        lambda f: f'{{"node": "bed", "t": {f.stamp_us / 1e6}, "csi": {f.values}}}',
    ]
    loggers += [
        lambda f: f"{231059 + f.stamp_us // 10**6}.{f.stamp_us // 1000 % 1000},{f.joined()}",
        lambda f: f"23:10:05.{f.stamp_us // 1000 % 1000}+01:00,{f.stamp_us % 997},{f.joined()}",
        lambda f: logs.esp_csi(f).replace(",7,", f",{f.stamp_us // 20_000 + f.stamp_us % 20_000},"),
    ]
    texts = [logs.text(map(logger, frames)) for logger in loggers]
    texts.append(logs.text(["time," + ",".join(f"re{i},im{i}" for i in range(64))]) + texts[3])
    texts.append(texts[0] + logs.text([logs.HEADER]) + texts[3] + texts[2])
    texts.append(logs.text(f"0000 {np.array(f.values, 'i1').tobytes().hex(' ')}" for f in frames))
    texts.append(re.sub(rb"(.{100})", rb"\1\n", texts[2]))
    texts.append(b"[%s]" % texts[10].replace(b"\n", b","))
    for values in (logs.channel(40, 30), np.abs(logs.channel(40, 90))):
        rows = (f"20:{n / 20:04.1f},{','.join(map(str, row))}" for n, row in enumerate(values))
        texts.append(logs.text(rows))
    turns = np.where(np.arange(120)[:, None] % 3, 1, np.linspace(0.3, 2, 52)) * logs.channel(120)
    texts.append(logs.text(map(logs.bare, logs.frames(logs.block(turns)))))
    turning = logs.frames(logs.block(logs.channel(200, 56), logs.HT20, np.r_[-28:29]), 0, 100_000)
    cut = (f._replace(values=f.values[4:-4]) if n // 20 % 2 else f for n, f in enumerate(turning))
    texts.append(logs.text(map(logs.esp_csi_he, cut)))

    def saved(write, *arguments, **arrays):
        write(file := io.BytesIO(), *arguments, **arrays)
        return file.getvalue()

    def zipped(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("1.csv", texts[0])
            archive.writestr("2.csv", texts[2])

    def recorded(*packets):
        with tempfile.TemporaryDirectory() as folder:
            recorder = Recorder(Path(folder, "seed.wbr"))
            for number, own in enumerate(packets):
                recorder.write(rig.chunks(own, f"127.0.0.{number}:9"))
            recorder.close()
            return recorder.path.read_bytes()

    def binary(write, shape, **options):
        csi = files.random_csi(6, *shape)
        return b"".join(write(packet, 10_000 * i, **options) for i, packet in enumerate(csi))

    t, csi = np.arange(6) / 10, logs.channel(6, 16)
    others = [saved(np.savez, t=t, csi=csi, freq_hz=np.arange(16)), saved(zipped)]
    others += [saved(np.savez, csi_data=logs.block(logs.channel(6)).astype("i1"), duration_ms=500)]
    others += [
        saved(np.save, np.dstack([csi.real, csi.imag])),
        saved(savemat, {"t": t, "csi": csi}),
    ]
    others += [saved(savemat, {"s": {"t": t, "csi": csi}}, do_compression=z) for z in (False, True)]
    ruview = [(at, rig.ruview(frame)) for at, frame in rig.csi_frames(1)]
    relayed = [
        (at, rig.ruview(f._replace(sequence=900 + f.sequence))) for at, f in rig.csi_frames(1)
    ]
    others += [recorded(sorted(ruview + relayed))]
    others += [b"".join(rig.frames(1)), recorded(rig.timed_frames(1), ruview)]
    others += [gzip.compress(texts[0]), binary(files.intel, (3, 2, 30))]
    others += [binary(files.atheros, (2, 2, 56)), binary(files.feitcsi, (2, 1, 56))]
    others += [files.PCAP_HEADER + binary(files.nexmon, (2, 1, slots)) for slots in (64, 256)]
    others += [binary(files.picoscenes, (3, 1, 30))]
    others += [binary(files.picoscenes, (2, 1, 56), device=d) for d in (0x9300, 0x2000, 0x1234)]
    return texts, others


def mutate(data: bytes, chance: random.Random) -> bytes:
    if chance.random() < 0.3:  # the same damage in every row is what misleads the inference
        old = chance.choice([b",", b" ", b"0", b"-", b"[", b"]", b"\n", b":", b'"', b"1"])
        data = data.replace(old, chance.choice([b"", old + old, *TOKENS]))
    damaged = bytearray(data)
    for _ in range(chance.choice([1, 3, 10, 50])):
        at, size = chance.randrange(len(damaged) + 1), chance.choice([0, 1, 1, 1, 4, 300])
        copied = chance.randrange(len(damaged) + 1)
        new = (b"", chance.randbytes(size), chance.choice(TOKENS), damaged[copied : copied + size])
        damaged[at : at + size] = chance.choice(new)
    return bytes(damaged[: chance.choice([None, None, chance.randrange(len(damaged) + 1)])])


def fuzz(current: Path, seconds: float = 60, seed: float = 0) -> None:
    import numpy as np

    import esp32_logs as logs
    import wibreath
    from wibreath.io.links._nodes import VALUES, Nodes
    from wibreath.io.packets import Context
    from wibreath.io.text._scan import RowScanner, is_plain, scan
    from wibreath.io.text.cells import read_cell

    assert Path(wibreath.__file__).is_relative_to(current.parent), "not the sanitized build"
    (texts, others), chance = seeds(), random.Random(seed)
    warnings.simplefilter("error", RuntimeWarning)
    files = lines = 0
    while time.process_time() < seconds:
        is_text = chance.random() < 0.5
        data = mutate(chance.choice(texts if is_text else others), chance)
        rate_hz = chance.choice([None, 50])
        current.write_bytes(data)
        signal.alarm(MOST_SECONDS)
        try:
            capture = wibreath.read(current, rate_hz=rate_hz)
            assert np.isfinite(capture.csi).all() and np.isfinite(capture.t).all()
            assert capture.t[0] == 0 and (np.diff(capture.t) >= 0).all()
        except wibreath.WibreathError:
            pass
        if is_text:
            cuts = [0, *sorted(chance.choices(range(len(data) + 1), k=3)), len(data)]
            chunks = [data[start:stop] for start, stop in pairwise(cuts)]
            assert logs.decode(chunks, rate_hz=rate_hz) == logs.decode([data], rate_hz=rate_hz)
        # A recording's checksums keep damage from this parser.
        buffers = np.frombuffer(data[: len(data) // VALUES * VALUES], np.int8).reshape(-1, VALUES)
        numbers = np.array(chance.choices([*range(200), np.nan, 1e30], k=len(buffers)), float)
        Nodes().label(numbers, buffers, chance.choice([256, np.inf]))
        # Alone in its allocation, a line shows a read past either of its ends.
        for _ in range(200):
            at = chance.randrange(len(data) + 1)
            parts = [data[at : at + chance.randrange(200)], *chance.choices(TOKENS, k=3)]
            line = b"".join(chance.sample(parts, chance.randint(1, 4))) + b"\n"
            scan(line, read_cell, portable=chance.random() < 0.5)
            is_plain(line)
            shape = [chance.randrange(stop) for stop in (2, 2, 4, 3)]
            scanner = RowScanner(read_cell, Context(), lambda *_: chance.random() < 0.5)
            scanner.expect(shape, range(200), 1e4, [(-2, 0)][: chance.randrange(2)], [], [(1, 0)])
            scanner.read(line, chance.choice([0, 0, at % 20]), chance.randrange(3))
            scanner.take()
        files, lines = files + 1, lines + 200
    print(f"{files} damaged files and {lines} single lines: no fault")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--worker"]:
        fuzz(Path(sys.argv[2]), *map(float, sys.argv[3:]))
    else:
        sys.exit(run_sanitized(sys.argv[1:]))
