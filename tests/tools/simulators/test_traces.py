import numpy as np
import pytest

from gridflock_gateway.loads.cycles import find_cycles
from gridflock_runtime.errors import InputError
from gridflock_tools.simulators.traces import generated_cycles, load_cycles


@pytest.mark.parametrize("appliance", ["washer", "dishwasher", "dryer"])
def test_generated_cycles_are_found_whole_by_the_detector(appliance):
    for made in generated_cycles(appliance, 10, seed=1):
        (found,) = find_cycles(zip(made.seconds, made.watts, strict=True))
        assert found.duration_s == made.seconds[-1]
        assert found.energy_wh == pytest.approx(np.diff(made.seconds) @ made.watts[:-1] / 3600)
        assert found.energy_wh == pytest.approx(made.minute_kw.sum() * 1000 / 60)


def test_folder_gives_its_cycles_and_names_the_files_without_one(tmp_path, capsys):
    (tmp_path / "dryer.csv").write_text("time_s,power_w\n0,0\n60,2000\n660,200\n780,0\n")
    (tmp_path / "idle.csv").write_text("time_s,power_w\n0,1\n600,2\n")
    (cycle,) = load_cycles([tmp_path])
    assert cycle.appliance == "dryer"
    assert cycle.minute_kw == pytest.approx([2.0] * 10 + [0.2] * 2)
    assert (cycle.seconds.tolist(), cycle.watts.tolist()) == ([0, 600, 720], [2000, 200, 0])
    assert "idle.csv" in capsys.readouterr().err
    with pytest.raises(InputError, match="holds no cycle"):
        load_cycles([tmp_path / "idle.csv"])
