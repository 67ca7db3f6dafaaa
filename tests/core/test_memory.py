import pytest

from da_core.memory import cgroup_limits

JOB = "slurm/uid_7/job_12"


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"memory.max": "500"}, [500]),
        (f"0::/{JOB}/task", {f"{JOB}/task/memory.max": "max", f"{JOB}/memory.max": "70"}, [70]),
        (
            f"5:cpu,cpuacct:/other\n4:memory:/{JOB}/step_0\n0::/",
            {
                f"memory/{JOB}/memory.limit_in_bytes": "80",
                "memory/other/memory.limit_in_bytes": "1",
            },
            [80],
        ),
        ("4:memory:/docker/3f2a", {"memory/memory.limit_in_bytes": "90"}, [90]),
        (None, {}, []),
    ],
)
def test_limits_are_found_on_a_group_and_above_it(membership, files, expected, tmp_path):
    for name, text in (files | ({"self": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(cgroup_limits(tmp_path / "self", tmp_path)) == expected
