"""Files and streams that cannot be used end with one line that names the true cause."""

import subprocess
import sys

import h5py
import numpy as np
import pytest

import mpisub


@pytest.mark.parametrize(
    ("redirection", "cause"), [(">/dev/full", "No space left"), (">&-", "Bad file descriptor")]
)
def test_standard_output_that_cannot_be_written(tmp_path, redirection, cause):
    np.save(tmp_path / "x.npy", np.eye(4))
    for words in ("select x.npy -k 2 --quiet --out r.json", "--help"):
        command = ["sh", "-c", f'"$0" -m mpisub {words} {redirection}', sys.executable]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert done.returncode == 1 and len(done.stderr.splitlines()) == 1
        assert f"cannot write standard output: {cause}" in done.stderr
    assert len(mpisub.Result.load(tmp_path / "r.json").indices) == 2


@pytest.mark.parametrize("option", ["sample_weight", "initial"])
def test_deeply_nested_json_is_no_result(tmp_path, option):
    (tmp_path / "deep.json").write_text('{"a":' * 100_000)
    with pytest.raises(mpisub.InputError, match="not a whole result file"):
        mpisub.select(np.eye(4), 2, **{option: str(tmp_path / "deep.json")})


def test_a_long_zstd_window_is_not_called_damage(tmp_path):
    window = bytes([0, (28 - 10) << 3])  # RFC 8878: no content size, and a window of 2**28
    text = b"1,2\n3,4\n"
    block = (1 + (len(text) << 3)).to_bytes(3, "little") + text  # the last, and raw
    (tmp_path / "a.csv.zst").write_bytes(b"\x28\xb5\x2f\xfd" + window + block)
    with pytest.raises(mpisub.InputError, match="zstd -d --long"):
        mpisub.select(tmp_path / "a.csv.zst", 1)


def test_matlab_hdf5_may_call_itself_version_7_0(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["x"] = np.arange(15.0).reshape(3, 5)
        file["x"].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file, Platform: GLNX86")
    result = mpisub.select(path, 1, quiet=True)
    assert (result.n, result.d) == (5, 3)
