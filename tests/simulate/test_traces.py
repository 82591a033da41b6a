import pytest

from vnfshare.manifests import InputError
from vnfshare.simulate.traces import Format, read_traces

SERVICES = ["default/video", "team/voice"]
POINTS = [(0, 1200.5), (300, 80)]


@pytest.fixture
def read(tmp_path):
    def read(content, notes=None, **given):
        path = tmp_path / "load.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_traces(str(path), Format(**given), SERVICES, [] if notes is None else notes)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "time,rate\n0,1200.5\n300,80\n",
        "0,1200.5\n300,80",
        "time,rate\r\n0,1200.5\r\n300,80\r\n".encode("utf-16"),
        "\ufeffsep=;\nZeit;Last\n0;1.200,5\n;\n300;80\nSumme;1.280,5\n",
        'time,rate\n0,"1,200.5"\n300,8e1\n',
        "time\trate\n0\t1\u00a0200,5\n300\t80\n",
        "time | rate\n300 | 80\n0 | 1200.5\n",
        "# exported by hand\ntime   rate\n0   1200.5\n300   80\n",
        "Load of 2024-03-01\n\ntime,rate\n[s],[1/s]\n0,1200.5\ntime,rate\n300,80\n",
        "minute,rate\n0,1200.5\n5,80\n",
        "time,rate\n0s,1200.5\n5m,80\n",
        "time,rate\n1700000000000,1200.5\n1700000300000,80\n",
        "time,rate\n23:58,1200.5\n00:03,80\n",
        "time,rate\n2024-03-31T01:58:00+01:00,1200.5\n2024-03-31T03:03:00+02:00,80\n",
        "time,rate\n2024-03-31 01:58 CET,1200.5\n2024-03-31 03:03 CEST,80\n",
        "time;rate\n01.02.2024 23:58;1200,5\n02.02.2024 00:03;80\n",
        "time,rate\n1/31/2024 11:58 PM,1200.5\n2/1/2024 12:03 AM,80\n",
        'time,rate\n"Jan 31, 2024 23:58",1200.5\n"Feb 1, 2024 00:03",80\n',
        "date,time,rate\n31/01/2024,23:58,1200.5\n01/02/2024,00:03,80\n",
        ",time,host,rate\n0,0,a,1200.5\n1,300,a,80\n",
    ],
)
def test_spellings_of_one_trace(read, content):
    assert [trace.points for trace in read(content)] == [POINTS]


@pytest.mark.parametrize(
    ("content", "complaint", "given"),
    [
        ("time,rate\n01/02/2024 23:58,1200.5\n02/02/2024 00:03,80\n", "--date-order", {"date_order": "dmy"}),
        ("time,rate\n45000,1200.5\n45000.003472222,80\n", "--time-unit d", {"time_unit": "d"}),
        ("time,débit\n0,1200.5\n300,80\n".encode("cp1252"), "--encoding", {"encoding": "cp1252"}),
        ("time,cpu,disk\n0,1200.5,1\n300,80,2\n", "--column", {"columns": ["CPU"]}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, content, complaint, given):
    with pytest.raises(InputError, match=complaint):
        read(content)
    assert read(content, **given)[0].points == POINTS


def test_a_mark_that_could_group_thousands_is_not_guessed(read):
    content = "time;rate\n0;1,200\n300;80\n"
    with pytest.raises(InputError, match="--decimal"):
        read(content)
    assert [read(content, decimal=mark)[0].points[0][1] for mark in ",."] == [1.2, 1200]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "no rows"),
        ("time,rate\n", "no rows"),
        ("time,rate\n0,1\n5,lots\n9,2\n", r"load.csv:3: rate: 'lots' is not a number"),
        ("time,rate\n0,1\n5,inf\n9,2\n", ":3: rate: 'inf'"),
        ("time,rate\n0,1\n5,-2\n", ":3: .* below zero"),
        ("time,rate\n0,1\n0,2\n", ":3: .* same time"),
        ("time,rate\n0,1\n,2\n9,2\n", ":3: .* needs a time"),
        ("time,rate\n0,1\n5,2\n9,2,5\n", ":4: 3 cells under 2 headings"),
        ("time,rate\n0,0\n5,0\n", "no load above zero"),
        ("time,rate\n2024-02-28,1\n2024-02-30,1\n", ":3: .* is not a time"),
        ("time,video,vioce\n0,1,2\n", "no service is named 'vioce'"),
        ("time,service,rate\n0,radio,2\n", ":2: service: 'radio'"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(read, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content)


def test_gaps_and_a_wrong_unit_in_the_heading_are_noted(read):
    notes = []
    content = "Timestamp [ms];\tcores;\tuse [%]\n1400000000;\t2;\t1.5\n1400000300;\t2;\tNaN\n1400000900;\t2;\t3\n"
    assert read(content, notes, columns=["use [%]"])[0].points == [(0, 1.5), (900, 3)]
    assert ["Unix time in s" in notes[0], "1 of 3 rows" in notes[1]] == [True, True]


@pytest.mark.parametrize(
    "content", ["t,video,team/voice\n0,5,\n9,0,7\n", "t,service,rate\n0,video,5\n9,video,0\n9,voice,7\n"]
)
def test_services_may_be_named_in_headings_or_in_a_column(read, content):
    found = {trace.service: trace.points for trace in read(content)}
    assert found == {"default/video": [(0, 5), (9, 0)], "team/voice": [(9, 7)]}
