import numpy as np
import pytest

import cirq_adcodes as ad


@pytest.mark.parametrize(
    "content",
    [
        b"XZZXI\nIXZZX\nXIXZZ\nZXIXZ",
        b"\xef\xbb\xbf# five qubits\r\n\r\n+xzzx_  # first\r\n_xzzx\r\n+ X I X Z Z\r\nZ,X,I,X,Z,\r\n",
        "X;Z;Z;X;I\nI\tX\tZ\tZ\tX\nXIXZZ;\nZXIXZ\nXZZXI\n".encode("utf-16"),
        b'["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]',
    ],
)
def test_generators_as_people_write_them(tmp_path, content):
    (path := tmp_path / "mine.txt").write_bytes(content)
    code = ad.get_code(path)
    assert (code.name, " ".join(map(str, code.generators))) == ("mine", "XZZXI IXZZX XIXZZ ZXIXZ")


@pytest.mark.parametrize(
    "text", ["0001111\n0110011\n1010101", "0,0,0,1,1,1,1\n\n0 1 1 0 0 1 1\n[1;0;1;0;1;0;1]"]
)
def test_parity_checks(tmp_path, text):
    (path := tmp_path / "h.csv").write_text(text)
    assert ad.entanglement_fidelity(path, gamma=0.1) == pytest.approx(0.951623580, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# note\nXXXX\nZIII", r"line 3 \(ZIII\) does not commute with the one in line 2"),
        ("XXXX\nZZI", "line 2 has 3 entries, but line 1 has 4"),
        ("1111\n\n1110", "line 3 has odd weight 3"),
        ("XXXX\nZZQI", "'ZZQI' in line 2 is not a Pauli string"),
        ("#REF!,1,1,1\n1,1,0,0", "in line 1 is not"),
        ("# nothing", "no generators"),
        ('{"version": 3, "generators": ["ZZ"]}', "code format version 3"),
        ('{"codewords": [{"00": 1}, {"1": 1}]}', "not a string of 2 bits"),
        ('{"name": "x"}', "lacks 'codewords'"),
    ],
)
def test_bad_files_name_the_row_and_the_cause(tmp_path, text, cause):
    (path := tmp_path / "bad.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        ad.get_code(path)


@pytest.mark.parametrize(
    "name", ["mao-4-1", "gottesman-8-3", "pair-6-2", "pair-8-3-standard", "leung-4-1^2", "bare"]
)
def test_saved_codes_come_back_as_they_were(tmp_path, name):
    ad.save_code(code := ad.get_code(name), tmp_path / "code.json")
    again = ad.get_code(tmp_path / "code.json")
    assert again.name == name
    assert np.allclose(again.codewords, code.codewords, atol=1e-15)
    assert ad.entanglement_fidelity(again, gamma=0.1) == pytest.approx(
        ad.entanglement_fidelity(code, gamma=0.1)
    )


def test_format_version_1_still_opens(fixtures):
    code = ad.get_code(fixtures / "code-v1.json")
    assert ad.entanglement_fidelity(code, gamma=0.1) == pytest.approx(0.989528, abs=1e-6)


def test_parity_checks_saved_by_numpy(tmp_path):
    np.savetxt(
        path := tmp_path / "h.txt", [[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]]
    )
    assert ad.get_code(path).generators == ad.get_code("hamming-7-3").generators
