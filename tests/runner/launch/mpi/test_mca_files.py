"""A setting in one of Open MPI's files wins over cpgd's default."""

from pathlib import Path

import pytest

from cpgd.runner.launch.mpi.mca_files import NO_FABRIC, not_in_files


@pytest.mark.parametrize(
    ("file", "variables"),
    [
        (".openmpi/mca-params.conf", {"HOME": "."}),
        ("site/etc/openmpi-mca-params.conf", {}),
        ("moved/etc/openmpi-mca-params.conf", {"OPAL_PREFIX": "moved"}),
        ("conf/openmpi-mca-params.conf", {"OPAL_SYSCONFDIR": "conf"}),
        ("b.conf", {"OMPI_MCA_mca_base_param_files": "a.conf,b.conf"}),
        ("tuned", {"OMPI_MCA_mca_base_envar_file_prefix": "tuned"}),
    ],
)
def test_a_btl_in_a_file_is_kept(monkeypatch, file, variables):
    for name, value in ({"HOME": "nowhere"} | variables).items():
        monkeypatch.setenv(name, value)
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    for text, defaults in [
        ("# btl = self\nbtl_tcp_if_include = lo\n", NO_FABRIC),
        ("pml = ob1\r\n  btl=self,tcp  # ours\r\n", {}),
        ("--mca pml ob1 --mca btl self,tcp\n", {}),
    ]:
        Path(file).write_text(text)
        assert not_in_files(NO_FABRIC, ["site/bin/mpirun"]) == defaults
