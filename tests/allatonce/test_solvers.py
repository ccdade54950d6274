import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import dsg_pyomo as dsg
from dsg_pyomo.allatonce.backends.callbacks import Callbacks
from dsg_pyomo.allatonce.backends.profiles import find_solver
from tests.cases import COMMAND, SMALL_FLAGS, script, small

posix = pytest.mark.skipif(os.name != "posix", reason="uses scripts and signals")
TINY = small("burgers", {"discretization.cells": 3})


def test_solvers_are_probed(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    found = {row["name"]: row for row in cli("solvers", "--json").json["solvers"]}
    assert found["ipopt-embedded"]["works"]
    assert found["pounce"]["works"]
    assert (
        found["ipopt"]["works"] or "conda install -c conda-forge ipopt" in found["ipopt"]["detail"]
    )


@posix
@pytest.mark.parametrize("place", ["PATH", "IDAES_DATA", "beside Python", "given"])
def test_an_ipopt_executable_is_found(monkeypatch, tmp_path, place):
    executable = script(tmp_path / "bin/ipopt", "")
    found, elsewhere = str(executable.parent), str(tmp_path / "none")
    monkeypatch.setenv("PATH", found if place == "PATH" else elsewhere)
    monkeypatch.setenv("IDAES_DATA", str(tmp_path) if place == "IDAES_DATA" else elsewhere)
    monkeypatch.setattr("sysconfig.get_path", lambda _: found if "Python" in place else elsewhere)
    solver = find_solver(executable if place == "given" else "ipopt")
    assert (solver.executable, solver.options["tol"]) == (executable, 1e-8)


@pytest.mark.parametrize(
    ("solver", "program", "file"),
    [("ipopt-embedded", "Ipopt", "ipopt"), ("pounce", "POUNCE", "pounce")],
)
def test_a_result_and_the_probe_say_which_solver_ran(cli, solver, program, file):
    result, (probe,) = (
        dsg.identify(TINY, solver=solver),
        cli("solvers", solver, "--json").json["solvers"],
    )
    name, number = result.solver["version"].split()
    assert name == program
    assert f"This is {name} version {number}," in result.solver["log"]
    assert probe["version"] == result.solver["version"]
    if os.name == "posix":
        assert file in Path(result.solver["path"]).name
        assert Path(result.solver["path"]).is_file()
        assert probe["detail"].endswith(result.solver["path"])


@posix
@pytest.mark.parametrize(
    ("limit", "asked", "threads"), [("4", "", "1"), ("4", "3", "3"), ("2", "8", "2")]
)
def test_an_executable_keeps_to_the_limit_on_threads(monkeypatch, tmp_path, limit, asked, threads):
    monkeypatch.setenv("DSG_PYOMO_THREADS", limit)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.setenv("MKL_NUM_THREADS", "16")
    body = f'echo $OMP_NUM_THREADS $OPENBLAS_NUM_THREADS $MKL_NUM_THREADS > "{tmp_path}/seen"'
    solver = script(tmp_path / "solver", f'{body}; exec {find_solver("pounce").executable} "$@"')
    assert dsg.identify(TINY, solver=solver).converged
    assert (tmp_path / "seen").read_text().split() == [threads] * 3


@posix
def test_an_ipopt_without_mumps_gets_none_of_its_options(tmp_path):
    body = f"""case $1 in --print-options) echo 'linear_solver   ("ma27")';;
    *) cp model.opt "{tmp_path}/seen"; kill -9 $$;; esac"""
    dsg.identify(TINY, solver=script(tmp_path / "ipopt", body))
    assert "tol 1e-08\n" in (tmp_path / "seen").read_text()
    assert "mumps" not in (tmp_path / "seen").read_text()


def test_a_linear_solver_whose_library_is_missing():
    options = {"linear_solver": "ma57", "hsllib": "no-such-library"}
    with pytest.raises(dsg.InputError, match=r"cannot load.*no-such-library.*option hsllib"):
        dsg.identify(TINY, options=options)


@pytest.mark.parametrize("solver", ["ipopt-embedded", "pounce"])
@pytest.mark.parametrize(
    ("options", "message"),
    [({"max_iter": 1}, "iteration limit"), ({"tol": 1e-30, "acceptable_iter": 1}, "acceptable")],
)
def test_stopping_short_is_no_estimate(solver, options, message):
    result = dsg.identify(TINY, solver=solver, options=options)
    assert (result.converged, result.estimate) == (False, None)
    assert message in result.message


@pytest.mark.parametrize("solver", ["ipopt-embedded", "pounce"])
def test_a_whole_number_may_have_an_exponent(solver):
    assert dsg.identify(TINY, solver=solver, options={"max_iter": 1e3}).converged


@pytest.mark.parametrize("options", [{"max_iter": 1.5}, {"no_such": 1}, {"option_file_name": "no"}])
def test_an_option_that_an_executable_refuses_is_not_blamed_on_its_installation(options):
    with pytest.raises(dsg.InputError, match=f"refused an option.*{next(iter(options))}") as error:
        dsg.identify(TINY, solver="pounce", options=options)
    assert "nstall" not in str(error.value)


@posix
def test_relative_paths_in_options_start_in_the_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("brief.opt", "ipopt.opt"):
        (tmp_path / name).write_text("max_wall_time 1e-9\n")
    result = dsg.identify(TINY, solver="pounce", options={"option_file_name": "brief.opt"})
    assert "time limit" in result.message


@pytest.mark.parametrize("solver", ["ipopt-embedded", "pounce"])
def test_a_path_in_an_option_may_have_a_space(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my options.opt").write_text("max_wall_time 1e-9\n")
    options = {"output_file": "today's log.txt"}
    assert dsg.identify(TINY, solver=solver, options=options).converged
    assert (tmp_path / "today's log.txt").exists()
    options["option_file_name"] = "my options.opt"
    assert "time limit" in dsg.identify(TINY, solver=solver, options=options).message


@posix
def test_an_ampl_solver_gets_quotes_and_no_word_with_a_bare_space(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pounce = f'exec {find_solver("pounce").executable} "$1" "$2"'
    solver = script(tmp_path / "solver", f'printf "%s\\n" "$@" > words; {pounce}')
    assert dsg.identify(TINY, solver=solver, options={"output_file": 'a "b".txt'}).converged
    assert (tmp_path / "words").read_text().splitlines()[2:] == ['output_file="a ""b"".txt"']


def test_another_thread_prints_as_usual_during_a_solve(monkeypatch, capsys):
    watch = Callbacks._watch

    def interrupt(*arguments):
        thread = threading.Thread(target=print, args=["from elsewhere"])
        thread.start()
        thread.join()
        watch(*arguments)

    monkeypatch.setattr(Callbacks, "_watch", interrupt)
    result = dsg.identify(TINY)
    assert "EXIT: Optimal Solution Found" in result.solver["log"]
    assert "elsewhere" not in result.solver["log"]
    printed = capsys.readouterr().out.splitlines()
    assert set(printed) == {"from elsewhere"}
    assert len(printed) > result.iterations


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="uses ulimit")
def test_the_readmes_first_command_runs_in_four_gigabytes_of_addresses():
    capped = ["sh", "-c", 'ulimit -v 4000000; exec "$@"', "sh", *COMMAND]
    environment = {key: each for key, each in os.environ.items() if "THREADS" not in key}
    output = subprocess.check_output([*capped, "identify", "tracer-column"], env=environment)
    assert b"recovery" in output


@posix
def test_a_success_without_a_point_is_not_believed(tmp_path):
    answer = "Solved\\n\\nOptions\\n3\\n1\\n1\\n0\\n9\\n0\\n9\\n0\\nobjno 0 0\\n"
    lazy = script(tmp_path / "lazy", f'printf "{answer}" > "${{1%.nl}}.sol"')
    assert "no minimum" in dsg.identify(TINY, solver=lazy).message


def test_a_users_profile(tmp_path):
    (tmp_path / "brief.toml").write_text("[options]\nmax_iter = 1\n")
    assert (
        "brief reached its iteration limit"
        in dsg.identify(TINY, solver=tmp_path / "brief.toml").message
    )


@posix
@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ("kill -9 $$", 1, "was killed"),
        ("kill -SEGV $$", 1, "crashed"),
        ("echo 'MUMPS returned INFO(1) =-13 - out of memory'; exit 1", 1, "out of memory"),
        ("echo 'libblas.so: not found'; exit 127", 2, "conda install -c conda-forge ipopt"),
    ],
)
def test_an_executable_that_dies(cli, tmp_path, body, status, message):
    run = cli("identify", "burgers", *SMALL_FLAGS, "--solver", script(tmp_path / "ipopt", body))
    assert run.status == status
    assert message in run.err


def test_mumps_out_of_memory_in_process():
    """A workspace far beyond any address space makes MUMPS's allocation fail."""
    options = {"linear_solver": "mumps", "mumps_mem_percent": 2 * 10**9}
    result = dsg.identify(small("burgers"), options=options)
    assert "lower option mumps_mem_percent" in result.message
    assert "out of memory" in result.message
    assert "diagnose" in result.message


def interrupted(arguments, cue):
    process = subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert any(cue in line for line in process.stderr)
    time.sleep(1)
    children = psutil.Process(process.pid).children()
    process.send_signal(signal.SIGINT)
    _, rest = process.communicate(timeout=60)
    assert (process.returncode, rest.strip()) == (130, "Error: interrupted.")
    return children


@posix
def test_ctrl_c_stops_the_embedded_solver(tmp_path):
    endless = ["--option=tol=1e-30", "--option=acceptable_iter=0", "--option=tiny_step_tol=0"]
    endless += ["--option=accept_every_trial_step=yes"]
    flags = [*endless, "--option=max_iter=100000", "--out", tmp_path / "out"]
    interrupted(["identify", "burgers", *SMALL_FLAGS, *flags], "Solving for")
    assert list(tmp_path.iterdir()) == []


@posix
def test_ctrl_c_stops_an_executable(tmp_path):
    solver = script(tmp_path / "slow", f"exec {sys.executable} -c 'import time; time.sleep(60)'")
    children = interrupted(["identify", "burgers", *SMALL_FLAGS, "--solver", solver], "Writing")
    assert not any(child.is_running() for child in children)
