import inspect
import os
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import varsfusi
from varsfusi import InputError
from varsfusi.app.forms import flags_of
from varsfusi.cli.batch import batch as batch_command
from varsfusi.cli.reconstruct import reconstruct as reconstruct_command
from varsfusi.io.bids import find_runs
from varsfusi.io.typed_settings import setting_named
from varsfusi.reconstruction.sessions import batching, cluster, local, making, records
from varsfusi.reconstruction.sessions.columns import COLUMNS
from varsfusi.reconstruction.sessions.table import read_sessions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = "path,subject,task,clutter rank\ndata/a.npy,01,vis,2\ndata/b.npy,02,vis,{}\n"
FIRST, SECOND = "sub-01_task-vis", "sub-02_task-vis"


@pytest.fixture
def lab(tmp_path, blocks, monkeypatch):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data" / "a.npy", blocks)
    np.save(tmp_path / "data" / "b.npy", 2 * blocks[::-1])
    (tmp_path / "data" / "rig.yaml").write_text("frame_rate: 500\nblock_period: 1\n")
    (tmp_path / "sessions.csv").write_text(TABLE.format(3))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(lab, monkeypatch):
    """A batch whose sessions run in this process, and draw nothing."""
    monkeypatch.setattr(
        batching, "run_locally", lambda tasks, _: ((task, making.make_run(task)) for task in tasks)
    )
    monkeypatch.setattr(making, "image_figure", lambda _: None)
    monkeypatch.setattr(making, "save_figure", lambda _, path: path.write_bytes(b"picture"))
    return lambda **settings: varsfusi.batch("sessions.csv", "study", **{"method": "svd"} | settings)


def statuses(result):
    return list(result.sessions["status"])


def assert_svd(path, iq, rank):
    casorati = iq.reshape(len(iq), -1).astype(complex)
    left, values, right = np.linalg.svd(casorati, full_matrices=False)
    power = np.mean(abs((left[:, rank:] * values[rank:]) @ right[rank:]) ** 2, axis=0)
    np.testing.assert_allclose(varsfusi.open_series(path)[0].ravel(), power, rtol=1e-2)


def read(folder, text, **defaults):
    (folder / "t.csv").write_text(text, encoding="utf-8-sig")
    return read_sessions(folder / "t.csv", folder / "study", defaults)


def test_every_flag_of_reconstruct_is_a_column_and_a_flag_of_batch():
    kinds = {bool: ["switch"], int: ["count"], float: ["number"], str: ["text", "sizes", "rank"]}
    for name, flag in flags_of(reconstruct_command).items():
        if name != "output":
            assert setting_named(flag.text, COLUMNS.values()).kind in kinds.get(flag.kind, ["path"]), name
            assert name in inspect.signature(batch_command).parameters


@pytest.mark.quick("reconstruction.sessions")
def test_a_table_as_people_type_it(tmp_path):
    text = (
        "March;;\n\nPath;Subject;Task;Frame rate (kHz);--block-period;pixel_size;Velocity;Clutter rank;Notes\n"
        "day 1\\a;01;vis;0,5;1,250;0,1x0,11;x;40%;woke up\n"
        ";;;;;;;;after lunch\n"
        "b;sub-02;;;;;no;AUTO;\n"
    )
    (first, second), remarks = read(tmp_path, text, task="rest", velocity=True, frame_rate_hz=400)
    assert first.settings == {
        **{"path": tmp_path / "day 1" / "a", "subject": "01", "task": "vis", "frame_rate_hz": 500},
        **{"block_period_s": 1.25, "pixel_size_mm": [0.1, 0.11], "velocity": True, "clutter_rank": "40%"},
    }
    assert second.name == "sub-02_task-rest"
    assert [second.settings[key] for key in ("velocity", "frame_rate_hz", "clutter_rank")] == [
        False,
        400,
        "auto",
    ]
    assert remarks[0].endswith(": Notes.")


def test_a_workbooks_numbers_shares_and_switches(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["path", "subject", "task", "run", "clutter rank", "block period", "velocity"])
    book.active.append(["a", "01", "vis", 2, 0.4, 1.125, True])
    book.save(tmp_path / "t.xlsx")
    (session,), _ = read_sessions(tmp_path / "t.xlsx", tmp_path, {})
    assert session.name == "sub-01_task-vis_run-2"
    assert [session.settings[key] for key in ("clutter_rank", "block_period_s", "velocity")] == [
        "40%",
        1.125,
        True,
    ]


def test_a_merged_cell_holds_for_its_rows_and_a_formula_without_a_result_is_not_empty(tmp_path):
    book = openpyxl.Workbook()
    header = ["path", "subject", "task", "block period"]
    for row in (header, ["a", 10, "v", 2], [], ["b", None, "w"], ["c", 100, "v"], ["d", 3, "v", "=D2*2"]):
        book.active.append(row)
    book.active.merge_cells("B2:B4")
    book.active.merge_cells("D2:D4")
    book.save(tmp_path / "t.xlsx")
    (*sound, last), _ = read_sessions(tmp_path / "t.xlsx", tmp_path, {})
    assert [session.name for session in sound] == ["sub-10_task-v", "sub-10_task-w", "sub-100_task-v"]
    assert [session.settings.get("block_period_s") for session in sound] == [2, 2, None]
    assert "=D2*2" in last.problem


def test_a_decimal_comma_among_commas_is_not_read_as_a_whole_number(tmp_path):
    text = "path,subject,task,block period,notes\na,1,v,1,2,\nb,2,v,1,25\nc,3,v,1.2,25,"
    (split, *sound), _ = read(tmp_path, text)
    assert "1,2 may be one number" in split.problem
    assert [(item.problem, item.settings["block_period_s"]) for item in sound] == [(None, 1), (None, 1.2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,subject,task,block perod\na,1,v,2", "Did you mean block_period"),
        ("path,subject,task,frame rate (rpm)\na,1,v,2", "Did you mean frame_rate"),
        ("path,subject,task,--colour\na,1,v,2", "no flag of reconstruct"),
        ("path,subject,task,frame rate,frame_rate_hz\na,1,v,2,2", "two columns"),
        ("path,subject\na,1", "no column task"),
        ("path,subject,task\na,1,v\nb,sub-1,v", "lines 2 and 3 would both make"),
        ("path,subject,task,run\na,1,v,1\nb,1.0,v,01", "lines 2 and 3 would both make"),
        ("path,subject,task\na,1,vis\nb,2,Vis", "letter case"),
        ("path,subject,task,run\na,1,v,1\nb,sub-01,v,2", "subjects '1' and '01'"),
        ("path,subject,task,session\na,1,v,day2\nb,2,v,day02", "sessions 'day2' and 'day02'"),
    ],
)
def test_a_fault_of_the_table_is_refused_before_any_work(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        varsfusi.batch(tmp_path / "t.csv", tmp_path / "study")
    assert not (tmp_path / "study").exists()


@pytest.mark.quick("reconstruction.sessions")
def test_bad_sessions_are_named_and_the_others_are_made(run, lab, blocks, cli):
    rows = "data/<gone>.npy,03,vis,\ndata/a.npy,m_4,vis,\ndata/a.npy,05,vis,99\n"
    (lab / "sessions.csv").write_text(TABLE.format("") + rows)
    error = cli("batch", "sessions.csv", "-o", "study", "--method", "svd", "--clutter-rank", 4, fails=True)
    for part in ("sub-03_task-vis (line 4", "no such file", "line 5", "'m_4'", "sub-05", "leaves nothing"):
        assert part in error
    first, second = find_runs(lab / "study")
    assert_svd(first, blocks[0], 2)
    assert_svd(second, 2 * blocks[2], 4)
    page = (lab / "study" / "batch" / "report.html").read_text()
    assert page.count("<img") == 2 and "&lt;gone&gt;" in page and "<gone>" not in page


def test_a_second_call_keeps_the_runs_and_their_warnings_also_after_a_move(run, lab, monkeypatch):
    made = run().runs[FIRST].stat().st_mtime_ns
    (lab / "moved").mkdir()
    for name in ("data", "study", "sessions.csv"):
        shutil.move(lab / name, lab / "moved")
    monkeypatch.chdir(lab / "moved")
    again = run(device="cpu", velocity=False)
    assert statuses(again) == ["done earlier"] * 2
    assert again.runs[FIRST].stat().st_mtime_ns == made
    assert "pixel size is unknown" in again.warnings[SECOND][0]
    assert again.report.read_text().count("pixel size is unknown") == 2


@pytest.mark.quick("reconstruction.sessions")
def test_what_changed_is_made_again_and_said(run, lab, blocks):
    run()
    (lab / "sessions.csv").write_text(TABLE.format(5))
    result = run()
    assert statuses(result) == ["done earlier", "done"]
    assert "Its clutter rank changed" in result.report.read_text()
    assert_svd(result.runs[SECOND], 2 * blocks[2], 5)
    np.save(lab / "data" / "a.npy", blocks[1:])
    assert statuses(run()) == ["done", "done earlier"]
    assert_svd(result.runs[FIRST], blocks[1], 2)
    (lab / "data" / "rig.yaml").write_text("frame_rate: 500\nblock_period: 2\n")
    assert statuses(run()) == ["done", "done"]
    assert varsfusi.open_series(result.runs[FIRST]).onsets_s[1] == 2
    result.runs[FIRST].unlink()
    (lab / "sessions.csv").write_text(TABLE.format(99))
    result = run()
    assert statuses(result) == ["done", "failed"]
    assert "still holds an earlier run" in result.problems[SECOND]
    (lab / "sessions.csv").write_text(TABLE.format(3).replace("02", "07"))
    assert f"would use them: {SECOND}" in run().report.read_text()


def test_a_forgotten_block_period_is_a_warning(run, lab):
    (lab / "data" / "rig.yaml").write_text("frame_rate: 500\npixel_size: 0.1\n")
    (lab / "sessions.csv").write_text(TABLE.format("").replace("clutter rank", "block period"))
    said = run().warnings
    assert not said[FIRST] and "block period is unknown" in said[SECOND][0]


def test_events_follow_the_table_unless_the_user_edited_them(run, lab):
    (lab / "e.csv").write_text("onset,duration\n1,1\n")
    run(events="e.csv")
    edited, untouched = sorted((lab / "study").rglob("*_events.tsv"))
    edited.write_text("onset\tduration\n0.5\t1\n")
    (lab / "e.csv").write_text("onset,duration\n2,1\n")
    assert "holds other events" in run(events="e.csv").problems[FIRST]
    assert list(varsfusi.read_events(untouched)["onset"]) == [2]
    result = run()
    assert statuses(result) == ["done", "done"] and "`analyze` would use" in result.warnings[FIRST][-1]
    assert list(varsfusi.read_events(edited)["onset"]) == [0.5] and not untouched.exists()


def test_events_that_a_killed_batch_wrote_are_not_taken_for_the_users(run, lab, monkeypatch):
    def killed(*_, **__):
        varsfusi.reconstruct(*_, **__)
        raise KeyboardInterrupt

    (lab / "e.csv").write_text("onset,duration,trial type\n1.1,1,a\n0,1,b\n")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(making, "reconstruct", killed)
        run(events="e.csv")
    assert len(list((lab / "study").rglob("*_events.tsv"))) == 1
    assert statuses(run()) == ["done", "done"]
    assert not list((lab / "study").rglob("*_events.tsv"))


def test_a_run_that_no_batch_made_is_not_replaced(run, lab, blocks):
    (lab / "sessions.csv").write_text(TABLE.format(99))
    run()
    own = varsfusi.reconstruct(
        "data/a.npy", "study", method="svd", clutter_rank=7, subject="02", task="vis"
    ).path
    (lab / "sessions.csv").write_text(TABLE.format(3))
    assert "no batch made it" in run().problems[SECOND]
    assert_svd(own, blocks[0], 7)
    assert statuses(run(overwrite=True)) == ["done", "done"]


def test_a_crash_costs_one_session_and_its_warnings_are_kept(run, monkeypatch):
    def crash_once(*_, **__):
        monkeypatch.setattr(making, "reconstruct", varsfusi.reconstruct)
        warnings.warn("an early block is odd", stacklevel=1)
        raise KeyError("bug")

    monkeypatch.setattr(making, "reconstruct", crash_once)
    result = run()
    assert statuses(result) == ["failed", "done"] and "crashed (KeyError" in result.problems[FIRST]
    assert "an early block is odd" in run().warnings[FIRST]


def test_a_killed_worker_costs_one_session(lab, blocks, monkeypatch):
    script = (
        "import os, pathlib, runpy\n"
        "if not (mark := pathlib.Path('killed')).exists():\n"
        "    mark.touch()\n"
        "    os.kill(os.getpid(), 9)\n"
        f"runpy.run_module({local._COMMAND[-1]!r}, run_name='__main__')"
    )
    monkeypatch.setattr(local, "_COMMAND", (sys.executable, "-c", script))
    monkeypatch.setenv("VARSFUSI_KERNELS", "torch")
    result = varsfusi.batch("sessions.csv", "study", method="svd")
    assert statuses(result) == ["failed", "done"] and "its process" in result.problems[FIRST]
    assert_svd(result.runs[SECOND], 2 * blocks[2], 3)
    assert "data:image/png;base64,iVBOR" in result.report.read_text()


def test_a_stored_record_opens_and_a_later_one_is_refused(tmp_path):
    (session,), _ = read(tmp_path, "path,subject,task\na,1,v")
    stored = (Path(__file__).parents[1] / "stored" / "v1_batch" / "record.json").read_text()
    path = records.kept_file(session, ".json")
    path.parent.mkdir(parents=True)
    path.write_text(stored)
    record = records.read_record(session)
    assert (record.stage, record.warnings) == ("finished", ["1 missing or damaged block(s) are left out."])
    path.write_text(stored.replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match="format version 2"):
        records.read_record(session)


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(12), raising=False)
    for name in local._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("MKL_NUM_THREADS", "2")
    environment = local.worker_environment(3)
    assert [environment[name] for name in local._THREAD_VARIABLES] == ["4", "2", "4", "4"]


def test_a_cluster_gets_the_request_and_only_what_is_missing(run, lab, blocks, cli, monkeypatch):
    submitit = pytest.importorskip("submitit")
    run()
    (lab / "sessions.csv").write_text(TABLE.format(5))
    monkeypatch.setattr(submitit.SlurmExecutor, "affinity", classmethod(lambda _: 2))
    requests = []

    def submit(executor, function, tasks):
        requests.append((executor.parameters, [task.session.name for task in tasks]))
        return submitit.DebugExecutor(executor.folder).map_array(function, tasks)

    monkeypatch.setattr(submitit.SlurmExecutor, "map_array", submit)
    flags = ["--method", "svd", "--jobs", 3, "--slurm-option", "partition=gpu", "--slurm-option", "time=30"]
    cli("batch", "sessions.csv", "-o", "study", *flags)
    assert requests == [
        (cluster._REQUEST | {"partition": "gpu", "time": 30, "array_parallelism": 3}, [SECOND])
    ]
    assert_svd(find_runs(lab / "study")[1], 2 * blocks[2], 5)
    with pytest.raises(InputError, match="partishun"):
        run(slurm={"partishun": "gpu"})
